import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { resolve } from "node:path";
import { within } from "../scope.js";
import type { Service } from "../service.js";
import { streamTransport } from "../transport/transport.js";
import { Session, type PluginOptions } from "./session.js";

const maxAttached = 16;
const handshakeMs = 10_000;

/** Returns the value of --listen among a program's arguments. */
export function listenPath(args: readonly string[]): string | undefined {
  const at = args.indexOf("--listen");
  return at >= 0 ? args[at + 1] : args.find((arg) => arg.startsWith("--listen="))?.slice("--listen=".length);
}

/** Serves each host that attaches to a socket with the right token, until the process is interrupted. */
export async function listen(path: string, name: string, options: PluginOptions, services: readonly Service[]): Promise<void> {
  const token = randomBytes(16).toString("hex");
  const sessions = new Set<Session>();
  const server = createServer({ noDelay: true }, (socket) => {
    const session = new Session(streamTransport(socket, socket), options, services, token);
    sessions.add(session);
    void within(handshakeMs, session.connection.ready).then((answered) => answered || session.stop());
    void session.done.then((failure) => {
      sessions.delete(session);
      if (failure) console.error(`${name}: ${failure}`);
    });
  });
  server.maxConnections = maxAttached;
  const umask = process.umask(0o177);
  // Node has no Unix sockets on Windows. There the token alone keeps other users out.
  server.listen(process.platform === "win32" ? { host: "127.0.0.1", port: 0 } : { path: resolve(path) });
  process.umask(umask);
  await once(server, "listening");
  const bound = server.address();
  const address = typeof bound === "string" ? bound : `127.0.0.1:${bound?.port}`;
  const interrupted = Promise.race([once(process, "SIGINT"), once(process, "SIGTERM")]);
  console.error(`${name} is waiting for a host. Run the host with this variable; before the second = stands the plugin's name in the manifest.`);
  console.log(`PLUGINART_ATTACH=${name}=${token}@${address}`);
  await interrupted;
  server.close();
  for (const session of sessions) session.stop();
  await Promise.all([...sessions].map((session) => session.done));
}
