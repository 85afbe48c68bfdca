import assert from "node:assert/strict";
import { test } from "node:test";
import { CodecError, enumName } from "@pluginart/runtime";
import { schemaV1 } from "@pluginart/runtime/generated";
import * as api from "./gen/everything/index.js";

const point = { x: 1, y: -0, z: NaN };
const padded = { flag: true, depth: 2.5, tide: api.Tide.Low };
const sample: api.EverythingInit = {
  name: "",
  scalars: { b: true, i8: -128, u32: 2 ** 32 - 1, i64: -(2n ** 63n), f64: -0, big: api.Big.Top, lamps: api.Lamps.Port | api.Lamps.Mast },
  defaults: { yes: false, text: "" },
  optionals: { n: 0, text: "", list: [] },
  vectors: { bools: [true], bytes: Uint8Array.of(1), strings: ["é", ""], padded: [padded], doubles: [1], byLabel: [{ label: "a" }] },
  tree: { kids: [{ name: "leaf" }, {}] },
  grid: { id: Uint8Array.of(1, 2, 3, 4, 5), corners: [point, point], tides: [0, 4, 9], stamps: [1n, -1n], inner: padded },
  choice: { kind: "Other", value: { serial: 1n } },
  many: [{ kind: "Text", value: "t" }, undefined, { kind: "Wide", value: padded }, { kind: "Node", value: {} }],
  broad: { kind: "Behind", value: {} },
};

function refuses(run: () => unknown, message: RegExp): void {
  assert.throws(run, (error) => error instanceof CodecError && message.test(error.message));
}

test("what is left out reads as its default, and unset differs from zero and empty", () => {
  assert.deepEqual(api.Defaults.decode(api.Defaults.encode({})), {
    yes: true, hex: 127, least: -(2n ** 63n), most: 2n ** 64n - 1n, tenth: Math.fround(0.1), unknown: NaN, floor: -Infinity,
    tide: api.Tide.High, big: api.Big.Top, lamps: api.Lamps.Mast, text: 'a "b" é', list: [],
  });
  assert.deepEqual(api.Optionals.decode(api.Optionals.encode({})), {});
  const value = api.Everything.decode(api.Everything.encode(sample));
  assert.deepEqual([value.optionals, value.grid, value.many.slice(0, 3)], [sample.optionals, sample.grid, sample.many?.slice(0, 3)]);
  assert.deepEqual([value.scalars?.f64, value.defaults?.text, value.defaults?.yes], [-0, "", false]);
  assert.deepEqual([enumName(api.Tide, 4), enumName(api.Tide, 9)], ["High", "9"]);
});

test("a value owns its memory, wherever the message lay", () => {
  const message = api.Everything.encode(sample);
  assert.equal(Buffer.from(message.subarray(4, 8)).toString(), "EVRY");
  const odd = Uint8Array.from([0, ...message]).subarray(1);
  const value = api.Everything.decode(odd);
  odd.fill(0);
  assert.deepEqual(value, api.Everything.decode(message));
  assert.deepEqual(api.Everything.encode(value), message);
});

test("keyed vectors are written in the order of their bytes, and vectors are aligned", () => {
  const byLabel = Object.freeze([{ label: "😀" }, { label: "\uffff" }, { label: "b" }]);
  const aligned = Buffer.from("aligned");
  const message = api.Vectors.encode({ strings: ["x"], byLabel, aligned });
  assert.deepEqual(api.Vectors.decode(message).byLabel.map((item) => item.label), ["b", "\uffff", "😀"]);
  assert.equal(Buffer.from(message).indexOf(aligned) % 16, 0);
});

test("a value that does not fit is refused by field", () => {
  const cases: [object, RegExp][] = [
    [{ name: undefined }, /^every\.Everything\.name: the required field is missing/],
    [{ name: 1 }, /name: expected a string, got 1/],
    [{ scalars: { u8: 256 } }, /^every\.Scalars\.u8: expected an integer from 0 to 255, got 256/],
    [{ scalars: { i32: 0.5 } }, /i32: expected an integer/],
    [{ scalars: { u64: -1n } }, /u64: expected a bigint .* got -1n/],
    [{ vectors: { strings: "ab" } }, /strings: expected an array/],
    [{ vectors: { bytes: [1] } }, /bytes: expected a Uint8Array/],
    [{ vectors: { byLabel: [{ label: "a" }, null] } }, /byLabel: expected an object, got null/],
    [{ scalars: { b: "false" } }, /b: expected a boolean/],
    [{ scalars: { u32: -1 } }, /u32: expected an integer from 0 to 4294967295/],
    [{ scalars: { i64: 0 } }, /i64: expected a bigint/],
    [{ tree: Promise.resolve({}) }, /^every\.Everything\.tree: expected an object, got a Promise; is an await missing\?/],
    ...[new Map(), new Set(), new Date(), new Error(), new Uint8Array(), [], [].values()].map((tree): [object, RegExp] => [{ tree }, /tree: expected an object/]),
    [{ choice: Promise.resolve() }, /choice: expected an object/],
    [{ at: new Map() }, /at: expected an object, got a value of type Map/],
    [{ vectors: { strings: new Set() } }, /strings: expected an array/],
    [{ vectors: { bytes: Int32Array.of(1) } }, /bytes: expected a Uint8Array, got a value of type Int32Array/],
    [{ vectors: { floats: Buffer.alloc(8) } }, /floats: expected an array, or a typed array that is not a Buffer/],
    [{ vectors: { shorts: Float32Array.of(0.5) } }, /shorts: expected an integer/],
    [{ vectors: { bools: Uint8Array.of(1) } }, /bools: expected an array/],
    [{ at: { x: 1, y: 2 } }, /Point\.z: expected a number, got undefined/],
    [{ grid: { ...sample.grid, stamps: [1n] } }, /stamps: expected 2 elements, got 1/],
    [{ mixed: { kind: "Nope", value: {} } }, /mixed: the kind of every\.Mixed is one of: Node, /],
    [{ mixed: { kind: "$unknown", tag: 9 } }, /not in this schema/],
  ];
  for (const [change, message] of cases) refuses(() => api.Everything.encode({ name: "n", ...change }), message);
  refuses(() => api.Everything.decode(api.Empty.encode({})), /name: the required field is missing/);
});

test("typed arrays, and objects of any class, stand for lists and tables", () => {
  const typed = { floats: Float32Array.of(0, 1.5, 2).subarray(1), doubles: Int8Array.of(-1), longs: BigInt64Array.of(-1n), shorts: new Int16Array() };
  assert.deepEqual(api.Vectors.encode(typed), api.Vectors.encode({ floats: [1.5, 2], doubles: [-1], longs: [-1n] }));
  const instance = new (class {
    name = "n";
  })();
  for (const node of [instance, Object.assign(Object.create(null) as object, instance)]) assert.deepEqual(api.Node.encode(node), api.Node.encode({ name: "n" }));
});

test("strings of every size survive, wherever they lie", () => {
  const strings = Array.from({ length: 300 }, (_, i) => ["a".repeat(i), `${"b".repeat(i)}é`, `\u0100${"c".repeat(i % 50)}`]).flat();
  assert.deepEqual(api.Vectors.decode(api.Vectors.encode({ strings })).strings, strings);
});

test("bytes do not depend on the messages before", () => {
  const flags = ["i8", "u8", "i16", "u16", "i32", "u32", "f32", "f64", "lamps"];
  const before = api.Everything.encode(sample);
  for (let bits = 0; bits < 512; bits++) {
    const scalars = Object.fromEntries(flags.map((name, i) => [name, (bits >> i) & 1]));
    assert.equal(api.Scalars.decode(api.Scalars.encode(scalars)).lamps, scalars.lamps);
  }
  assert.deepEqual(api.Everything.encode(sample), before);
});

test("size-prefixed messages follow each other", () => {
  const first = Buffer.from(api.Everything.encodeSizePrefixed({ ...sample, vectors: { aligned: Buffer.from("mark") } }));
  assert.deepEqual([first.readUint32LE(), first.toString("latin1", 8, 12), first.indexOf("mark") % 16], [first.length - 4, "EVRY", 0]);
  const [value, rest] = api.Everything.decodeSizePrefixed(Buffer.concat([first, api.Node.encodeSizePrefixed({ name: "next" })]));
  const [node, end] = api.Node.decodeSizePrefixed(rest);
  assert.deepEqual([value.grid, node.name, end.length], [sample.grid, "next", 0]);
  for (const short of [first.subarray(0, -1), Uint8Array.of(0)]) refuses(() => api.Everything.decodeSizePrefixed(short), /size prefix/);
  refuses(() => api.Everything.decode(first), /looks size-prefixed/);
  refuses(() => api.Node.decode(Buffer.from("0800000004000400ff000000", "hex")), /^(?!.*size-prefixed)/);
});

test("a member from a newer schema is reported and not read", () => {
  const message = api.Shuffled.encode({ choice: { kind: "Other", value: {} } });
  message[message.indexOf(7)] = 99;
  assert.deepEqual(api.Shuffled.decode(message).choice, { kind: "$unknown", tag: 99 });
});

test("depth and sharing are bounded", () => {
  let tree: api.NodeInit = {};
  for (let depth = 1; depth < 1000; depth++) tree = { kids: [tree] };
  assert.equal(api.Node.decode(api.Node.encode(tree)).kids.length, 1);
  assert.equal(api.Node.toJson(tree).split("kids").length, 1001);
  refuses(() => api.Node.encode({ kids: [tree] }), /deeper than 1000/);

  // After one vtable come tables whose kids are all the next table.
  const chain = (levels: number, kids: number): Uint8Array => {
    const words = [12, 0x0008_0006, 4];
    for (let level = 1; level <= levels; level++) {
      const count = level < levels ? kids : 0;
      words.push(4 * words.length - 4, 4, count, ...Array.from({ length: count }, (_, i) => 4 * (count - i)));
    }
    return new Uint8Array(Uint32Array.from(words).buffer);
  };
  assert.equal(api.Node.decode(chain(3, 2)).kids[1]?.kids.length, 2);
  refuses(() => api.Node.decode(chain(60, 2)), /budget/);
  refuses(() => api.Node.decode(chain(1001, 1)), /deeper than 1000/);
});

test("a wide table may nest as deeply as any", () => {
  const types = [{ kind: "int32" }, { kind: "string" }, { kind: "vector", elem: { kind: "table", name: "Wide" } }];
  const fields = Array.from({ length: 300 }, (_, id) => ({ name: `f${id}`, id, type: types[id % 3] }));
  const descriptor = JSON.stringify({ enums: [], unions: [], structs: [], tables: [{ name: "Wide", fields }] });
  const wide = schemaV1("", descriptor, []).table<Record<string, unknown>, object>("Wide");
  let value = {};
  for (let depth = 1; depth < 1000; depth++) value = { f0: 1, f30: depth, f298: "last", f299: [value] };
  const { f0, f1, f30, f298 } = wide.decode(wide.encode(value));
  assert.deepEqual([f0, f1, f30, f298], [1, "", 999, "last"]);
});

test("damage gives a CodecError, or a value that can be written again", () => {
  const message = api.Everything.encode(sample);
  let seed = 1;
  const random = (below: number): number => (seed = (seed * 48271) % 0x7fffffff) % below;
  const damaged = Array.from(message, (_, length) => message.subarray(0, length));
  for (let i = 0; i < 5000; i++) {
    const bytes = Uint8Array.from(message);
    for (let n = random(4); n >= 0; n--) bytes[random(bytes.length)] = [0, 0xff, 0x80, random(256)][random(4)] ?? 0;
    damaged.push(bytes);
  }
  let refused = 0;
  for (const bytes of damaged) {
    let value: api.Everything;
    try {
      value = api.Everything.decode(bytes);
    } catch (error) {
      assert.ok(error instanceof CodecError, `${String(error)} for ${Buffer.from(bytes).toString("hex")}`);
      refused++;
      continue;
    }
    try {
      api.Everything.encode(value);
    } catch (error) {
      assert.match(String(error), /not in this schema/);
    }
  }
  assert.ok(refused > 1000 && refused < damaged.length - 1000, `${refused} of ${damaged.length} were refused`);
});
