// The TypeScript side of the language pairs: a plugin or, given a manifest, a host. pairs_test.go says what each does.
import { json } from "node:stream/consumers";
import { Code, codeOf, detailsOf, Host, host, main, RpcError, withDetails, type Conn } from "@pluginart/runtime";
import * as every from "../../../testdata/contracts/typescript/every/index.js";
import * as forms from "../../../testdata/contracts/typescript/forms/index.js";

const mirror: every.MirrorHandler = {
  async echo(value, ctx) {
    try {
      const { note } = await new every.HarbourClient(host(ctx)).find({ label: value.name });
      return { ...value, name: note };
    } catch (error) {
      throw withDetails(error, every.Everything, value);
    }
  },
  repeat: (node) => node.kids,
  async gather(nodes) {
    const kids = [];
    for await (const node of nodes) kids.push(node);
    return { kids };
  },
  relay: (values) => values,
};

const formsMirror: forms.MirrorHandler = { echo: (value) => value, bounce: (value) => value };

async function tour(conn: Conn, messages: string[]): Promise<string[]> {
  const client = new every.MirrorClient(conn);
  const values = [];
  for (const message of messages) {
    const value = await client.echo(every.Everything.decode(Buffer.from(message, "base64")));
    if (value.tree) value.tree.kids = (await client.gather(client.repeat(value.tree))).kids;
    values.push(value);
  }
  const results = [];
  for await (const value of client.relay(values)) results.push(Buffer.from(every.Everything.encode(value)).toString("base64"));
  return results;
}

async function echoForms(conn: Conn, messages: string[]): Promise<string[]> {
  const results = [];
  for (const message of messages) {
    const value = await new forms.MirrorClient(conn).echo(forms.Forms.decode(Buffer.from(message, "base64")));
    results.push(Buffer.from(forms.Forms.encode(value)).toString("base64"));
  }
  return results;
}

async function collectDetails(conn: Conn, messages: string[]): Promise<string[]> {
  try {
    return await tour(conn, messages);
  } catch (error) {
    if (codeOf(error) !== Code.NotFound) throw error;
    const details = [...detailsOf(error, every.EveryItem).map(every.EveryItem.encode), ...detailsOf(error, every.Everything).map(every.Everything.encode)];
    return details.map((detail) => Buffer.from(detail).toString("base64"));
  }
}

function find({ label }: every.EveryPartsItem): every.EveryItemInit {
  if (label === "missing") throw withDetails(new RpcError(Code.NotFound, "no such item"), every.EveryItem, { serial: 2n ** 64n - 1n });
  return { note: label };
}

async function runHost(visit: typeof tour, [manifest = "", ...plugins]: string[]): Promise<void> {
  const messages = (await json(process.stdin)) as string[];
  const harbour = every.newHarbourService({ find });
  await using opened = await Host.open(manifest, { services: [harbour] });
  const results: Record<string, string[]> = {};
  for (const name of plugins) results[name] = await visit(opened.plugin(name), messages);
  console.log(JSON.stringify(results));
}

const args = process.argv.slice(2);
if (args.length === 0) main(every.newMirrorService(mirror), forms.newConfigurableMirrorService(() => formsMirror));
else if (args[0] === "--forms") await runHost(echoForms, args.slice(1));
else if (args[0] === "--details") await runHost(collectDetails, args.slice(1));
else await runHost(tour, args);
