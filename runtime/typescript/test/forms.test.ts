// The `as` attribute, and JSON. The generator's Go tests compare both with Go's.
import assert from "node:assert/strict";
import { test } from "node:test";
import { CodecError } from "@pluginart/runtime";
import { Forms, Level, type FormsInit } from "./gen/forms/index.js";

const again = (value: FormsInit): Forms => Forms.decode(Forms.encode(value));

function replaced(value: FormsInit, old: Uint8Array | string, bytes: Uint8Array | string): Forms {
  const message = Buffer.from(Forms.encode(value));
  message.set(Buffer.from(bytes), message.indexOf(old));
  return Forms.decode(message);
}

function refuses(run: () => unknown, message: RegExp): void {
  assert.throws(run, (error) => error instanceof CodecError && message.test(error.message), String(message));
}

test("forms survive", () => {
  const value: Forms = {
    ...again({}),
    counts: new Map([["a", 1], ["__proto__", 0]]),
    labels: new Map(),
    rules: new Map([[Level.Low, { name: "r", patience: -1500.25 }], [9, undefined]]),
    groups: new Map([["g", new Map([["n", 2]])]]),
    seen: new Map([[-1, null], [3, new Date("2024-01-02T03:04:05.006Z")]]),
    settings: new Map([["s", [1, { é: null }]], ["none", null]]),
    weights: new Map([[2, 0.5], [-1, 0]]),
    expires: new Date(0),
    since: null,
    grace: 0.000001,
    extra: false,
    options: null,
    must: { counts: new Map(), value: null },
    samples: Float32Array.of(1.5),
    doubles: new Float64Array(),
    longs: BigInt64Array.of(-1n),
  };
  assert.deepEqual(again(value), value);
});

test("absent fields read as their defaults", () => {
  const { created, since, interval, options, samples, counts, ...rest } = again({});
  assert.deepEqual([created, since, interval, options, samples, counts], [null, new Date("2000-01-01"), 1500, { strict: true }, new Float32Array(), new Map()]);
  assert.deepEqual(["labels", "expires", "grace", "doubles"].filter((name) => name in rest), []);
  assert.notEqual(options, again({}).options);
  assert.equal(again({ created: new Date(0) }).created, null);
});

test("equal maps give equal bytes", () => {
  const entries = ["😀", "b", "\uffff", "a"].map((key) => [key, 2] as const);
  assert.deepEqual(Forms.encode({ counts: new Map(entries) }), Forms.encode({ counts: new Map(entries.toReversed()) }));
  assert.deepEqual([...again({ counts: new Map(entries) }).counts.keys()], ["a", "b", "\uffff", "😀"]);
});

test("every time and duration that is read can be written", () => {
  const stored = (count: bigint): Uint8Array => new Uint8Array(BigInt64Array.of(count).buffer);
  for (const [count, ms] of [[-(2n ** 63n), -9223372036855], [-1n, -1], [1_999_999n, 1], [2n ** 63n - 1n, 9223372036854]] as const) {
    const time = replaced({ expires: new Date(7) }, stored(7_000_000n), stored(count));
    const duration = replaced({ grace: 7 }, stored(7_000_000n), stored(count));
    assert.deepEqual([time.expires, duration.grace], [new Date(ms), Number(count) / 1e6]);
    assert.deepEqual([again(time), again(duration)], [time, duration]);
  }
});

test("what does not fit a form names its field", () => {
  const loop: unknown[] = [];
  loop.push(loop);
  const cases: [object, RegExp][] = [
    [{ counts: { a: 1 } }, /^forms\.Forms\.counts: expected a Map/],
    [{ counts: new Map([[1, 1]]) }, /counts: expected a string as a key, got 1/],
    [{ counts: new Map([["a", "1"]]) }, /^forms\.Forms\.counts: forms\.Count\.count: expected an integer/],
    [{ counts: new Map([["\ud800", 1], ["\ud801", 2]]) }, /counts: the key .* is repeated/],
    [{ seen: new Map([[undefined, null]]) }, /seen: expected an integer .* as a key/],
    [{ created: new Date(NaN) }, /created: the Date is invalid/],
    [{ created: new Date("2263-01-01") }, /created: .* is outside 1677-09-21 to 2262-04-11/],
    [{ created: Date.now() }, /created: expected a Date/],
    [{ timeout: 1n }, /timeout: expected a number of milliseconds/],
    [{ timeout: Infinity }, /timeout: .* up to 292 years/],
    ...[NaN, { a: new Map() }, [undefined], 1n, () => 1, Promise.resolve()].map((extra): [object, RegExp] => [{ extra }, /extra: expected a JSON value/]),
    [{ extra: loop }, /extra: not a JSON value/],
  ];
  for (const [value, message] of cases) refuses(() => Forms.encode(value), message);
  refuses(() => replaced({ counts: new Map([["one", 1], ["two", 2]]) }, "two", "one"), /^forms\.Forms\.counts: the key "one" is repeated/);
  refuses(() => replaced({ extra: 123 }, "123", "NaN"), /^forms\.Forms\.extra: invalid JSON/);
});

test("JSON has the natural forms, and every digit of a long", () => {
  const text = Forms.toJson({ rules: new Map([[Level.High, undefined]]), created: new Date(1500), timeout: 3723_000, grace: 0.0015, longs: [2n ** 63n - 1n] });
  const { rules, created, timeout, grace, options } = JSON.parse(text) as Record<string, unknown>;
  assert.deepEqual([rules, created, timeout, grace, options], [{ High: null }, "1970-01-01T00:00:01.5Z", "1h2m3s", "1.5µs", { strict: true }]);
  assert.match(text, /"longs":\[9223372036854775807\]/);
});
