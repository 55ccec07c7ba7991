// ocpp-rpc in strict mode, storing nothing. It prints its port. Needs `npm install` in tests/interop.
const { RPCServer } = require("../interop/node_modules/ocpp-rpc");

const server = new RPCServer({ protocols: ["ocpp1.6"], strictMode: true });
server.on("client", (client) => client.handle("MeterValues", () => ({})));
server.listen(0, "127.0.0.1").then((http) => console.log(http.address().port));
