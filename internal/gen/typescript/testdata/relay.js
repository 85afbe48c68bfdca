// Decodes and encodes each message of standard input with generated code.
import { json } from "node:stream/consumers";

const replies = [];
for (const { Module, Table, Message } of await json(process.stdin)) {
  const type = Object.values(await import(`./out/${Module}/index.js`)).find((value) => value.name === Table && value.decode);
  try {
    replies.push(Buffer.from(type.encode(type.decode(Buffer.from(Message, "base64")))).toString("base64"));
  } catch (cause) {
    throw new Error(`${Module}: ${Table}: ${Message}`, { cause });
  }
}
console.log(JSON.stringify(replies));
