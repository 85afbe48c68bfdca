/**
 * The text of a function that is compiled for one table or struct, so that the engine sees one shape of object at each
 * place in it. Of a schema it holds only numbers and quoted names; the rest is bound.
 */
export class Source {
  readonly #bound = new Map<unknown, string>();

  /** Returns a name by which the text can use a function or an object. */
  bind(value: object): string {
    const name = this.#bound.get(value) ?? `bound${this.#bound.size}`;
    this.#bound.set(value, name);
    return name;
  }

  compile<F>(parameters: string, lines: readonly string[]): F {
    const names = [...this.#bound.values()].map((name, i) => `const ${name} = bound[${i}];`);
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    const make = new Function("bound", `"use strict"; ${names.join(" ")} return (${parameters}) => {\n${lines.join("\n")}\n};`);
    return (make as (bound: unknown[]) => F)([...this.#bound.keys()]);
  }
}

/** Spells a default, or a name. */
export function literal(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  return Object.is(value, -0) ? "-0" : String(value);
}

const maxLocals = 24;

/**
 * Returns the variable that holds a field. Past the first few it is in an array, since each local takes room on the
 * stack at every level of a deep message.
 */
export function variable({ id }: { id: number }): string {
  return id < maxLocals ? `f${id}` : `rest[${id - maxLocals}]`;
}

/** Returns the statement that declares the variables of a table's fields, and some others. */
export function declare(fields: readonly { id: number }[], ...others: string[]): string {
  const more = (fields.at(-1)?.id ?? 0) + 1 - maxLocals;
  const locals = fields.filter(({ id }) => id < maxLocals).map(variable);
  return `let ${[...others, ...locals, ...(more > 0 ? [`rest = new Array(${more})`] : [])].join(", ")};`;
}
