// npm's modbus-serial as a Modbus server, on a TCP port or a serial one.
// Each line on stdin is its whole new state, as JSON.

const readline = require("node:readline");
const { ServerSerial, ServerTCP } = require("modbus-serial");

let state = { devices: {}, mode: "answer" };
let connections = 0;

const table = (code) => (address, device, answer) => {
  if (state.mode === "hang") return;
  if (state.mode === "refuse") return answer({ modbusErrorCode: 4 });
  if (!(device in state.devices)) return answer({ modbusErrorCode: 11 });
  const value = state.devices[device][code]?.[address] ?? state.unmapped;
  if (value === "ignore") return;
  if (value === "gateway") return answer({ modbusErrorCode: 11 });
  return value === null ? answer({ modbusErrorCode: 2 }) : answer(null, value);
};

const tables = { getCoil: table(1), getDiscreteInput: table(2), getHoldingRegister: table(3), getInputRegister: table(4) };
const port = process.argv[2];
if (port.startsWith("/")) {
  new ServerSerial(tables, { path: port, interval: 5 }).on("initialized", () => console.log(0));
} else {
  // It takes 0 for "no port given", but not "0".
  const server = new ServerTCP(tables, { host: "127.0.0.1", port });
  server.on("initialized", () => console.log(server._server.address().port));
  server._server.on("connection", () => (connections += 1));
}

readline.createInterface({ input: process.stdin })
  .on("line", (line) => {
    state = JSON.parse(line);
    console.log(connections);
  })
  .on("close", () => process.exit());
