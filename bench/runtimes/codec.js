// Measures the TypeScript codec beside protobufjs. `make bench-codecs` generates what it imports.
import { createRequire } from "node:module";
import * as api from "../../.tools/bench-codecs/gen/index.js";

const require = createRequire(import.meta.url);
const protobuf = require("../../.tools/bench-codecs/node_modules/protobufjs");
const protos = protobuf.loadSync([require.resolve("./messages.proto"), require.resolve("../codec/order.proto")]);

const turns = 31;
const turnMicroseconds = 20_000;

function turn(run, argument) {
  const start = process.cpuUsage();
  for (let count = 1; ; count++) {
    run(argument);
    const { user, system } = process.cpuUsage(start);
    if (user + system >= turnMicroseconds) return (user + system) / count;
  }
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Prints medians of CPU time. The systems take turns, so that other work on the machine slows all alike. */
function compare(title, systems) {
  const results = Object.entries(systems).map(([name, [value, encode, decode]]) => {
    const bytes = Buffer.from(encode(value));
    if (!bytes.equals(encode(decode(bytes)))) throw new Error(`${name} changed the message`);
    return { name, times: [], run: () => [turn(encode, value), turn(decode, bytes)] };
  });
  for (let i = 0; i < turns; i++) for (const { times, run } of results) times.push(run());
  console.log(`\n${title.padEnd(44)} encode µs  decode µs    both µs  first / this`);
  const ours = results[0].times.map(([a, b]) => a + b);
  for (const { name, times } of results) {
    const [encode, decode] = [0, 1].map((column) => median(times.map((pair) => pair[column])));
    const ratio = median(times.map(([a, b], i) => ours[i] / (a + b)));
    console.log(`  ${name.padEnd(41)}${[encode, decode, encode + decode].map((x) => x.toFixed(0).padStart(11)).join("")}${ratio.toFixed(2).padStart(14)}`);
  }
}

/** `make` takes the function that gives a 64-bit integer, for which protobufjs is quickest with a number. */
function tables(title, ours, name, make) {
  const theirs = protos.lookupType(name);
  compare(title, {
    pluginart: [make(BigInt), ours.encode, ours.decode],
    protobufjs: [make(Number), (value) => theirs.encode(value).finish(), (bytes) => theirs.decode(bytes)],
    JSON: [make(Number), (value) => Buffer.from(JSON.stringify(value)), (bytes) => JSON.parse(bytes.toString())],
  });
}

const thousand = (make) => Array.from({ length: 1000 }, (_, i) => make(i));

tables("Node, 1000 rows", api.Rows, "Rows", (long) => ({
  rows: thousand((i) => ({ id: long(1000 + i), name: `item ${i}`, score: (i * 37) / 100, active: i % 2 === 0 })),
}));
tables("Node, 1000 order lines", api.Order, "order.Order", (long) => ({
  lines: thousand((i) => ({
    sku: `HW-${String(37 * i).padStart(6, "0")}`,
    title: `Stainless steel bolt, M8 by ${20 + i} mm`,
    quantity: 1 + (i % 12),
    cents: long(249 + 130 * i),
    weight: 0.25 * (i + 1),
    gift: i % 4 === 0,
    tags: ["hardware", "outdoor", "bulk"].slice(0, 1 + (i % 3)),
  })),
}));
const floats = Float32Array.from({ length: 1_000_000 }, (_, i) => i);
compare("Node, a million floats", {
  "a Float32Array, as an array": [{ floats }, api.Samples.encode, api.Samples.decode],
  "the same as bytes": [{ bytes: new Uint8Array(floats.buffer) }, api.Samples.encode, api.Samples.decode],
});
