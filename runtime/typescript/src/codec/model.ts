/** The parts of a descriptor that the codec reads; docs/contracts.md gives the whole. */
export interface Type {
  readonly kind: string;
  readonly name?: string;
  readonly elem?: Type;
  readonly len?: number;
}

export interface Field {
  readonly name: string;
  readonly type: Type;
  /** The slot, in a table. */
  readonly id: number;
  /** The position, in a struct. */
  readonly offset: number;
  readonly default?: string;
  readonly optional?: boolean;
  readonly required?: boolean;
  readonly deprecated?: boolean;
  readonly key?: boolean;
  readonly nullable?: boolean;
  readonly force_align?: number;
  readonly nested_root?: string;
  readonly as?: "map" | "time" | "duration" | "json" | "array";
}

export interface Member {
  readonly name: string;
  readonly value: string;
  readonly type: Type;
}

/** An enum, union, struct or table. Each has only its own keys. */
interface Declaration {
  readonly name: string;
  readonly base: string;
  readonly bit_flags?: boolean;
  readonly values: readonly { readonly name: string; readonly value: string }[];
  readonly members: readonly Member[];
  readonly fields: readonly Field[];
  readonly size: number;
  readonly align: number;
}

type Descriptor = Record<"enums" | "unions" | "structs" | "tables", Declaration[]> & { root?: string; file_identifier?: string };

/** The property of each field, for the tables and structs in which one differs from the field's name. */
export type Properties = ReadonlyMap<string, readonly string[]>;

/** A field with the property that holds it, and its name in errors. */
export type Property = Field & { readonly property: string; readonly label: string };

/** A contract's types by name. The descriptor is the generator's own, so it is trusted. */
export class Model {
  readonly #descriptor: Descriptor;
  readonly #declarations: ReadonlyMap<string | undefined, Declaration>;
  readonly #properties: Properties;
  readonly #fields = new Map<string, readonly Property[]>();

  constructor(descriptor: string, properties: Properties) {
    const { enums, unions, structs, tables } = (this.#descriptor = JSON.parse(descriptor) as Descriptor);
    this.#declarations = new Map([enums, unions, structs, tables].flat().map((d) => [d.name, d]));
    this.#properties = properties;
  }

  declaration(type: Type): Declaration {
    const declaration = this.#declarations.get(type.name);
    if (!declaration) throw new Error(`the descriptor has no ${type.kind} ${String(type.name)}`);
    return declaration;
  }

  /** Lists the fields of a table or struct that are not deprecated. */
  fields(type: Type): readonly Property[] {
    const { name, fields } = this.declaration(type);
    const named = (field: Field, i: number): Property => {
      const property = this.#properties.get(name)?.[i] ?? field.name;
      return { ...field, property, label: `${name}.${property}` };
    };
    const live = this.#fields.get(name) ?? fields.map(named).filter((field) => !field.deprecated);
    this.#fields.set(name, live);
    return live;
  }

  /** Returns the field by which a vector of this type is sorted, if there is one. */
  key(type: Type): Property | undefined {
    return type.kind === "table" || type.kind === "struct" ? this.fields(type).find((field) => field.key && !field.optional) : undefined;
  }

  /** Returns the two fields of a map's entry. */
  entry(type: Type): [key: Property, value: Property] {
    return this.fields(type).toSorted((a, b) => Number(b.key ?? false) - Number(a.key ?? false)) as [Property, Property];
  }

  /** Returns the bytes that mark a buffer with this table as its root. */
  identifier(table: string): Buffer {
    return Buffer.from((this.#descriptor.root === table && this.#descriptor.file_identifier) || "");
  }
}

/** Returns a function that computes its value on first use. Types refer to each other in cycles, and most go unused. */
export function lazy<T>(make: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= make());
}
