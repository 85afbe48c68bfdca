import { Decoder, withoutSizePrefix } from "./decode.js";
import { Encoder } from "./encode.js";
import { Inlines } from "./inline.js";
import type { TableType } from "./message.js";
import { lazy, Model, type Properties } from "./model.js";
import { Printer } from "./text.js";
import { overflow } from "./values.js";

/** Returns the function that gives the codec of each of a contract's tables. The descriptor is read when one is first used. */
export function tablesOf(descriptor: string, properties: Properties): <T, Init>(name: string) => TableType<T, Init> {
  const model = lazy(() => new Model(descriptor, properties));
  const inlines = lazy(() => new Inlines(model()));
  const encoder = lazy(() => new Encoder(model(), inlines()));
  const decoder = lazy(() => new Decoder(model(), inlines()));
  return <T, Init>(name: string): TableType<T, Init> => {
    const encode = lazy(() => encoder().root(name, false));
    const decode = lazy(() => decoder().root(name));
    return {
      name,
      encode: (value) => encode()(value),
      decode: (bytes) => decode()(bytes) as T,
      encodeSizePrefixed: (value) => encoder().root(name, true)(value),
      decodeSizePrefixed(bytes) {
        const [message, rest] = withoutSizePrefix(bytes);
        return [decode()(message) as T, rest];
      },
      toJson(value) {
        try {
          return new Printer(model(), decoder()).print(name, decode()(encode()(value)));
        } catch (error) {
          throw overflow(error);
        }
      },
    };
  };
}
