// Decodes, encodes and prints each message of standard input with generated code.
import { json } from "node:stream/consumers";

const replies = [];
for (const { Module, Table, Message } of await json(process.stdin)) {
  const type = Object.values(await import(`./out/${Module}/index.js`)).find((value) => value.name === Table && value.decode);
  try {
    const value = type.decode(Buffer.from(Message, "base64"));
    replies.push({ Message: Buffer.from(type.encode(value)).toString("base64"), JSON: type.toJson(value) });
  } catch (cause) {
    throw new Error(`${Module}: ${Table}: ${Message}`, { cause });
  }
}
console.log(JSON.stringify(replies));
