// One charging session through ocpp-rpc in strict mode, which checks every message in both
// directions against the official schemas. Usage: node session.js ws://host:port ocpp1.6
const { RPCClient } = require("ocpp-rpc");

const [endpoint, protocol] = process.argv.slice(2);
const modern = protocol !== "ocpp1.6";
const client = new RPCClient({
  endpoint,
  identity: `RPC-${protocol}`,
  protocols: [protocol],
  strictMode: true,
  reconnect: false,
});
const report = { violations: [], calls: [], profile: null };
const now = () => new Date().toISOString();

client.on("strictValidationFailure", (event) => report.violations.push(String(event.error)));
const answers = {
  GetConfiguration: () => ({ configurationKey: [] }),
  ChangeConfiguration: () => ({ status: "Accepted" }),
  ClearChargingProfile: () => ({ status: "Unknown" }),
  GetVariables: (params) => ({
    getVariableResult: params.getVariableData.map((item) => ({
      ...item,
      attributeStatus: "UnknownVariable",
    })),
  }),
  SetVariables: (params) => ({
    setVariableResult: params.setVariableData.map(({ component, variable }) => ({
      component,
      variable,
      attributeStatus: "Accepted",
    })),
  }),
};
const limited = new Promise((resolve) => {
  answers.SetChargingProfile = (params) => {
    const profile = params.csChargingProfiles ?? params.chargingProfile;
    if (profile.chargingProfilePurpose === "TxProfile") setImmediate(resolve, profile);
    return { status: "Accepted" };
  };
});
for (const [action, answer] of Object.entries(answers)) {
  client.handle(action, ({ params }) => {
    report.calls.push(action);
    return answer(params);
  });
}

function meterValue(wh, soc) {
  const value = (number) => (modern ? number : String(number));
  const sampledValue = [{ value: value(wh) }, { value: value(soc), measurand: "SoC" }];
  return [{ timestamp: now(), sampledValue }];
}

async function session16() {
  await client.call("BootNotification", { chargePointVendor: "npm", chargePointModel: "ocpp-rpc" });
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Preparing" });
  await client.call("Authorize", { idTag: "TAG" });
  const start = { connectorId: 1, idTag: "TAG", meterStart: 1000, timestamp: now() };
  const { transactionId } = await client.call("StartTransaction", start);
  report.profile = await limited;
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue: meterValue(3000, 44) });
  await client.call("StopTransaction", { transactionId, meterStop: 5000, timestamp: now() });
}

async function session201() {
  const idToken = { idToken: "TAG", type: "ISO14443" };
  const event = (eventType, seqNo, more) =>
    client.call("TransactionEvent", {
      eventType,
      seqNo,
      timestamp: now(),
      triggerReason: "Trigger",
      transactionInfo: { transactionId: "tx-1" },
      ...more,
    });
  const chargingStation = { vendorName: "npm", model: "ocpp-rpc" };
  await client.call("BootNotification", { reason: "PowerUp", chargingStation });
  const status = { timestamp: now(), connectorStatus: "Occupied", evseId: 1, connectorId: 1 };
  await client.call("StatusNotification", status);
  await client.call("Authorize", { idToken });
  await event("Started", 0, { evse: { id: 1 }, idToken, meterValue: meterValue(1000, 40) });
  report.profile = await limited;
  await event("Updated", 1, { meterValue: meterValue(3000, 42) });
  await event("Ended", 2, { meterValue: meterValue(5000, 44) });
}

async function main() {
  await client.connect();
  await (modern ? session201() : session16());
  await client.call("Heartbeat", {});
  await client.close();
  console.log(JSON.stringify(report));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
