/**
 * An argument, a result or a column's content. An object is a map, such as a row.
 *
 * An int64 always arrives as a bigint, and a float64 as a number. A number is sent as an int64 if
 * it is a safe integer and otherwise as a float64, which no int64 parameter or column then takes.
 */
export type Value =
  | null
  | boolean
  | bigint
  | number
  | string
  | Uint8Array
  | readonly Value[]
  | { readonly [name: string]: Value };

/** Adds an ordinary property. Assigning would run the setter of `__proto__`. */
export function setField(map: Record<string, Value>, name: string, value: Value): void {
  if (name in map) {
    const ordinary = { writable: true, enumerable: true, configurable: true };
    Object.defineProperty(map, name, { value, ...ordinary });
  } else {
    map[name] = value;
  }
}
