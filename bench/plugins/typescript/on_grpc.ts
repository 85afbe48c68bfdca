// The echo plugin for a go-plugin host, on grpc-js. Its arguments are the socket's path and echo.proto.
import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

interface Data {
  data: Buffer;
}

const [path = "", proto = ""] = process.argv.slice(2);
const server = new grpc.Server();
server.addService(loadSync(proto)["echo.Echo"] as grpc.ServiceDefinition, {
  Echo(call: grpc.ServerUnaryCall<Data, Data>, reply: grpc.sendUnaryData<Data>): void {
    reply(null, call.request);
  },
});
server.bindAsync(`unix:${path}`, grpc.ServerCredentials.createInsecure(), (error: Error | null): void => {
  if (error) {
    throw error;
  }
  process.stdout.write(`1|1|unix|${path}|grpc\n`);
});
