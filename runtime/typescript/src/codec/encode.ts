import { entriesOf, formOf } from "./forms.js";
import { checkObject, defaultOf, isInline, layoutOf, listCheck, located, scalarOf, tagType, type Inlines } from "./inline.js";
import { Layout, slotsInWord, type Slot } from "./layout.js";
import { CodecError } from "./message.js";
import type { Model, Property, Type } from "./model.js";
import { ordering } from "./order.js";
import { Output } from "./output.js";
import { declare, literal, Source, variable } from "./source.js";
import { asArray, asObject, missing, overflow, unlocate } from "./values.js";

/** Writes a value at the end, and its offset at a position. */
type Write = (output: Output, from: number, value: unknown) => void;

/** A slot, with the statements that write it at `at` from its field's variable. */
interface Step extends Slot {
  readonly field: Property;
  readonly write: string;
}

/** Turns values of one contract into FlatBuffers, by a function for each table that it compiles on first use. */
export class Encoder {
  readonly #model: Model;
  readonly #inlines: Inlines;
  readonly #tables = new Map<string | undefined, { write: Write }>();

  constructor(model: Model, inlines: Inlines) {
    this.#model = model;
    this.#inlines = inlines;
  }

  root(name: string, sizePrefixed: boolean): (value: unknown) => Uint8Array {
    const table = this.#table({ kind: "table", name });
    const [identifier, at] = [this.#model.identifier(name), sizePrefixed ? 4 : 0];
    return (value) => {
      const output = Output.take();
      output.reserve(at + 4 + identifier.length, 4);
      if (identifier.length > 0) output.bytes.set(identifier, at + 4);
      try {
        table.write(output, at, value);
      } catch (error) {
        throw overflow(error);
      }
      if (sizePrefixed) {
        output.reserve(0, 4); // The next message in a file then starts aligned.
        output.view.setUint32(0, output.size - 4, true);
      }
      return output.finish();
    };
  }

  #table(type: Type): { write: Write } {
    const table = this.#tables.get(type.name) ?? { write: (output, from, value): void => (table.write = this.#compile(type))(output, from, value) };
    this.#tables.set(type.name, table);
    return table;
  }

  #compile(type: Type): Write {
    const source = new Source();
    const fields = this.#model.fields(type);
    const steps = fields.flatMap((field) => this.#steps(source, field)).sort((a, b) => b.align - a.align);
    const words = Array.from({ length: Math.floor((fields.at(-1)?.id ?? 0) / slotsInWord) + 1 }, (_, i) => `present${i}`);
    const body = [
      ...fields.flatMap((field) => this.#gather(source, field)),
      "field = undefined;",
      `let at = ${source.bind(new Layout(steps))}.place(output, from, ${words.join(' + "," + ')});`,
      ...steps.map(({ field, size, write }) => `if (${variable(field)} !== undefined) { field = ${literal(field.label)}; ${write} at += ${size}; }`),
    ];
    const head = [checkObject(source, "table"), "output.enter();", declare(fields, "field", "view", "values", "start", "i", "n", ...words.map((word) => `${word} = 0`))];
    return source.compile("output, from, table", [...head, ...located(source, body), "output.depth--;"]);
  }

  /** Returns the statements that put a field in a variable, or undefined if it reads back the same when it is left out. */
  #gather(source: Source, field: Property): string[] {
    const { type, id } = field;
    const [f, form, fallback] = [variable(field), formOf(field), defaultOf(this.#model, field)];
    const value = `table[${literal(field.property)}]`;
    const lines = [`field = ${literal(field.label)};`, `${f} = ${form ? `${source.bind(form.dump)}(${value})` : `${value} ?? undefined`};`];
    if (field.required) lines.push(`if (${f} === undefined) throw ${source.bind(missing)}();`);
    if (type.elem) {
      const omit = field.required || field.nullable ? "" : `if (${f}.length === 0) ${f} = undefined;`;
      lines.push(`if (${f} !== undefined) { ${f} = ${source.bind(this.#prepare(field, type.elem))}(${f}); ${omit} }`);
    } else if (fallback !== undefined) {
      // Object.is keeps -0 apart from 0, and lets NaN equal itself.
      lines.push(`if (${type.kind.startsWith("float") ? `Object.is(${f}, ${literal(fallback)})` : `${f} === ${literal(fallback)}`}) ${f} = undefined;`);
    }
    const slots = (type.elem ?? type).kind === "union" ? [id - 1, id] : [id];
    return [...lines, `if (${f} !== undefined) { ${slots.map((n) => `present${Math.floor(n / slotsInWord)} |= ${1 << n % slotsInWord};`).join(" ")} }`];
  }

  /** Returns the function that checks a vector, and gives its elements in the order they are written in. */
  #prepare(field: Property, element: Type): (value: unknown) => ArrayLike<unknown> {
    if (field.as === "map") return entriesOf(this.#model, element);
    const key = this.#model.key(element);
    if (!key) return listCheck(this.#model, element);
    const sort = ordering(this.#model, key);
    return (value) => sort(asArray(value));
  }

  #steps(source: Source, field: Property): Step[] {
    const { type, id } = field;
    const [f, element] = [variable(field), type.elem ?? type];
    const step = (write: string, stored = type): Step => ({ field, id, write, size: layoutOf(this.#model, stored).size, align: layoutOf(this.#model, stored).align });
    if (element.kind === "union") {
      const [tag, { tagOf, write }] = [tagType(this.#model, element), this.#union(element)];
      const tags = type.elem
        ? step(this.#inlineVector(source, tag, `Array.from(${f}, ${source.bind(tagOf)})`, 1))
        : step(`${source.bind(this.#inlines.writer(tag))}(output.view, at, ${source.bind(tagOf)}(${f}));`, tag);
      const put = (at: string, value: string): string => `${source.bind(write)}(output, ${at}, ${value});`;
      return [{ ...tags, id: id - 1 }, step(type.elem ? offsets(f, put) : put("at", f))];
    }
    if (isInline(this.#model, type)) return [step(`view = output.view; ${this.#inlines.write(source, type, "at", f)}`)];
    const put = (at: string, value: string): string =>
      element.kind === "string" ? `output.string(${at}, ${value});` : `${source.bind(this.#table(element))}.write(output, ${at}, ${value});`;
    if (!type.elem) return [step(put("at", f))];
    const write = isInline(this.#model, element) ? this.#inlineVector(source, element, f, field.force_align ?? 1) : offsets(f, put);
    // The user never saw the entry that an error would name.
    return [step(field.as === "map" ? `try { ${write} } catch (error) { throw ${source.bind(unlocate)}(error); }` : write)];
  }

  #inlineVector(source: Source, element: Type, values: string, forced: number): string {
    const { size, align } = layoutOf(this.#model, element);
    const start = `output.vector(at, values.length, values.length * ${size}, ${Math.max(align, forced)})`;
    return `values = ${values}; start = ${start}; ${source.bind(this.#inlines.writeAll(element))}(output.view, start, values);`;
  }

  #member(type: Type): { write: Write } {
    if (type.kind === "table") return this.#table(type);
    if (type.kind === "string") return { write: (output, from, value) => output.string(from, value) };
    const [write, { size, align }] = [this.#inlines.writer(type), layoutOf(this.#model, type)];
    return {
      write(output, from, value) {
        const at = output.refer(from, size, align);
        write(output.view, at, value);
      },
    };
  }

  #union(type: Type): { tagOf: (value: unknown) => unknown; write: Write } {
    const { name, members } = this.#model.declaration(type);
    const tag = scalarOf(this.#model, tagType(this.#model, type));
    const cases = new Map<unknown, { number: unknown; value: { write: Write } }>();
    for (const member of members) cases.set(member.name, { number: tag?.parse(member.value), value: this.#member(member.type) });
    const caseOf = (value: unknown): ReturnType<typeof cases.get> => {
      if (value === undefined || value === null) return undefined;
      const { kind } = value as { kind?: unknown };
      const found = cases.get(kind);
      if (found) return found;
      asObject(value);
      if (kind === "$unknown") throw new CodecError("the member is not in this schema; remove it to pass the rest on");
      throw new CodecError(`the kind of ${name} is one of: ${[...cases.keys()].join(", ")}`);
    };
    return {
      tagOf: (value) => caseOf(value)?.number ?? tag?.parse("0"),
      write: (output, from, value) => caseOf(value)?.value.write(output, from, (value as { value: unknown }).value),
    };
  }
}

/** Returns the statements that write a vector of offsets, and what they refer to. */
function offsets(values: string, put: (at: string, value: string) => string): string {
  return `n = ${values}.length; start = output.vector(at, n, 4 * n, 4); for (i = 0; i < n; i++) ${put("start + 4 * i", `${values}[i]`)}`;
}
