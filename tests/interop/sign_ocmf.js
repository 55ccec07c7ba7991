// Sign the payloads on standard input with npm's @road-labs/ocmf, under a new key.
const { generateKeyPairSync } = require("node:crypto");
const { readFileSync } = require("node:fs");
const { Signer } = require("@road-labs/ocmf");
const { Crypto } = require("@road-labs/ocmf-crypto-noble");

const OPENSSL_NAMES = {
  secp192r1: "prime192v1", secp256r1: "prime256v1", brainpool256r1: "brainpoolP256r1", brainpool384r1: "brainpoolP384r1",
};

async function sign({ curve, payloads }) {
  const pair = generateKeyPairSync("ec", { namedCurve: OPENSSL_NAMES[curve] ?? curve });
  const crypto = new Crypto();
  const secret = await crypto.decodeEcPrivateKey(pair.privateKey.export({ type: "pkcs8", format: "der" }), "pkcs8-der");
  const records = await Promise.all(payloads.map((payload) => new Signer(crypto).sign(payload, secret, `ECDSA-${curve}-SHA256`)));
  return { key: pair.publicKey.export({ type: "spki", format: "pem" }), records };
}

Promise.all(JSON.parse(readFileSync(0, "utf8")).map(sign)).then((signed) => console.log(JSON.stringify(signed)));
