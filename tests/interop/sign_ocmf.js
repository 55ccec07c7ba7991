// Sign the payloads on standard input with npm's @road-labs/ocmf, under a new key.
const { generateKeyPairSync } = require("node:crypto");
const { readFileSync } = require("node:fs");
const { Signer } = require("@road-labs/ocmf");
const { Crypto, EcPrivateKey } = require("@road-labs/ocmf-crypto-noble");

const OPENSSL_NAMES = {
  secp192r1: "prime192v1", secp256r1: "prime256v1", brainpool256r1: "brainpoolP256r1", brainpool384r1: "brainpoolP384r1",
};

async function sign({ curve, payloads }) {
  const pair = generateKeyPairSync("ec", { namedCurve: OPENSSL_NAMES[curve] ?? curve });
  const crypto = new Crypto();
  // The library does not read Node's PKCS #8, so it is given the bare number, which follows the version.
  const der = pair.privateKey.export({ type: "sec1", format: "der" });
  const at = der.indexOf("02010104", 0, "hex") + 5;
  const secret = new EcPrivateKey(new Uint8Array(der.subarray(at, at + der[at - 1])), curve, null);
  const records = await Promise.all(payloads.map((payload) => new Signer(crypto).sign(payload, secret, `ECDSA-${curve}-SHA256`)));
  return { key: pair.publicKey.export({ type: "spki", format: "pem" }), records };
}

Promise.all(JSON.parse(readFileSync(0, "utf8")).map(sign)).then((signed) => console.log(JSON.stringify(signed)));
