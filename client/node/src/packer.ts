// Writes calls into a request as they are made, so that it holds no caller's objects.
//
// A frame is one segment:   preamble | what the calls point to | tag | the calls
// The calls come last because their number is known last. Their pointers lead backwards.
import { isUint8Array } from "node:util/types";

import { BohmError } from "./errors.js";
import * as wire from "./generated/wire.js";
import { Elements, PointerKind, wordBytes } from "./layout.js";
import { type CallSettings, text } from "./options.js";

/** A struct's size, as the second half of a pointer has it. */
const shape = (dataWords: number, pointers: number): number => dataWords | (pointers << 16);
const wordsOf = (size: number): number => (size & 0xffff) + (size >>> 16);

const requestShape = shape(2, 1); // Union tag and flags, at; calls.
const callShape = shape(1, 3); // fromJson; procedure, args, id.
const valueShape = shape(2, 1); // Union tag and bool, number; anything longer.
const fieldShape = shape(0, 2); // name, value.

const callBytes = wordsOf(callShape) * wordBytes;
const valueBytes = wordsOf(valueShape) * wordBytes;
const fieldBytes = wordsOf(fieldShape) * wordBytes;

// The preamble is the segment table, the root pointer and the Request.
const [rootAt, requestAt, callsAt, preambleBytes] = [8, 16, 32, 40];
const [unorderedBit, pastBit, staleBit] = [1 << 16, 1 << 17, 1 << 18];

/** Large enough to spread a request's cost, and small enough to keep the server busy meanwhile. */
const fullRequestBytes = 64 << 10;

/** Any call of up to this size fits a request that is not yet full. */
const maxCallBytes = wire.maxRequestBytes - fullRequestBytes - callBytes;

const usualBufferBytes = 2 * fullRequestBytes;

export class Packer {
  readonly #stale: boolean;

  // Zero from #end on.
  #buffer = Buffer.alloc(usualBufferBytes);
  #view = viewOf(this.#buffer);
  #end = preambleBytes;

  // The calls as they will be, but that their pointers count from the start of the frame.
  readonly #calls = viewOf(Buffer.alloc(fullRequestBytes));
  #callsEnd = 0;

  #callStart = preambleBytes;
  #settings: CallSettings | undefined; // Of the first call.

  constructor(stale: boolean) {
    this.#stale = stale;
  }

  get full(): boolean {
    return this.#end + this.#callsEnd >= fullRequestBytes;
  }

  /** Whether a call can join those that are here. Having an id decides what is sent again. */
  suits({ id, at, unordered }: CallSettings): boolean {
    const first = this.#settings;
    if (first === undefined) return true;
    return first.at === at && first.unordered === unordered && (first.id === "") === (id === "");
  }

  /**
   * Needs a request that suits the call and is not full. Returns the bytes that it takes. Throws a
   * BohmError if it is too large, and another error if it is not made of Values, and adds nothing.
   */
  add(procedure: string, args: readonly unknown[], settings: CallSettings): number {
    const start = (this.#callStart = this.#end);
    const call = this.#callsEnd;
    try {
      // The word at zero is free until the end, so each pointer is made there and then moved.
      this.#text(0, procedure, "the procedure's name");
      this.#movePointer(call + 8);
      this.#list(0, args, 0);
      this.#movePointer(call + 16);
      if (settings.id !== "") this.#id(0, settings.id);
      this.#movePointer(call + 24);
    } catch (error) {
      this.#truncate(start);
      throw error;
    }
    this.#settings ??= settings;
    this.#callsEnd += callBytes;
    return this.#end - start + callBytes;
  }

  /** Gives the frame, and starts another. Needs a call. */
  seal(): Buffer {
    const first = this.#end + wordBytes;
    const frame = Buffer.allocUnsafe(first + this.#callsEnd);
    const view = viewOf(frame);
    this.#buffer.copy(frame, 0, 0, this.#end);
    for (let at = 0; at < this.#callsEnd; at += wordBytes) {
      const low = this.#calls.getInt32(at, true);
      const moved = low === 0 ? 0 : low - (((first + at) / wordBytes) << 2);
      setWord(view, first + at, moved, this.#calls.getInt32(at + 4, true));
    }

    const { at, unordered = false } = this.#settings ?? {};
    const flags =
      (unordered ? unorderedBit : 0) |
      (at === undefined ? 0 : pastBit) |
      (this.#stale ? staleBit : 0);
    setWord(view, 0, 0, frame.length / wordBytes - 1);
    setPointer(view, rootAt, requestAt, PointerKind.struct, requestShape);
    setWord(view, requestAt, wire.Request.CALLS | flags, 0);
    view.setBigUint64(requestAt + wordBytes, at ?? 0n, true);
    keepLastCalls(frame, this.#callsEnd / callBytes);

    this.#callsEnd = 0;
    this.#settings = undefined;
    this.#truncate(preambleBytes);
    return frame;
  }

  #movePointer(to: number): void {
    setWord(this.#calls, to, this.#view.getInt32(0, true), this.#view.getInt32(4, true));
    setWord(this.#view, 0, 0, 0);
  }

  #truncate(end: number): void {
    if (this.#buffer.length > usualBufferBytes) this.#resize(usualBufferBytes, end);
    else this.#buffer.fill(0, end, this.#end);
    setWord(this.#view, 0, 0, 0);
    this.#end = end;
  }

  #resize(bytes: number, kept: number): void {
    const buffer = Buffer.alloc(bytes);
    this.#buffer.copy(buffer, 0, 0, kept);
    this.#buffer = buffer;
    this.#view = viewOf(buffer);
  }

  // It may replace #buffer and #view.
  #allocate(bytes: number): number {
    const start = this.#end;
    if (start - this.#callStart + bytes > maxCallBytes) {
      throw new BohmError("too_large", `the call takes more than ${maxCallBytes} bytes`);
    }
    const end = (start + bytes + wordBytes - 1) & -wordBytes;
    if (end > this.#buffer.length) this.#resize(Math.max(end, 2 * this.#buffer.length), start);
    this.#end = end;
    return start;
  }

  // This and the methods below put a pointer to what they write at `pointer`.
  #bytes(pointer: number, count: number): number {
    const start = this.#allocate(count);
    setPointer(this.#view, pointer, start, PointerKind.list, Elements.bytes | (count << 3));
    return start;
  }

  #structs(pointer: number, count: number, size: number): number {
    const tag = this.#allocate((1 + count * wordsOf(size)) * wordBytes);
    setList(this.#view, pointer, tag, count, size);
    return tag + wordBytes;
  }

  #text(pointer: number, value: string, what: string): void {
    if (isShortAscii(value)) {
      const start = this.#bytes(pointer, value.length + 1);
      const buffer = this.#buffer;
      for (let at = 0; at < value.length; ++at) buffer[start + at] = value.charCodeAt(at);
    } else {
      const start = this.#bytes(pointer, Buffer.byteLength(text(what, value)) + 1);
      this.#buffer.write(value, start);
    }
  }

  #id(pointer: number, id: string): void {
    if (Buffer.byteLength(id) > wire.maxIdBytes) {
      throw new BohmError(
        "too_large",
        `the id has ${Buffer.byteLength(id)} bytes, and the limit is ${wire.maxIdBytes}`,
      );
    }
    this.#text(pointer, id, "id");
  }

  // Its values lie inside `depth` lists and maps.
  #list(pointer: number, values: readonly unknown[], depth: number): void {
    const count = values.length;
    const first = this.#structs(pointer, count, valueShape);
    for (let at = 0; at < count; ++at) this.#value(first + at * valueBytes, values[at], depth);
  }

  #map(pointer: number, map: object, depth: number): void {
    const fields = Object.entries(map);
    let field = this.#structs(pointer, fields.length, fieldShape);
    for (const [name, value] of fields) {
      this.#text(field, name, "a name in an argument");
      const start = this.#allocate(valueBytes);
      setPointer(this.#view, field + wordBytes, start, PointerKind.struct, valueShape);
      this.#value(start, value, depth);
      field += fieldBytes;
    }
  }

  #value(at: number, value: unknown, depth: number): void {
    const kind = this.#content(at, value, depth);
    this.#view.setUint16(at, kind, true);
  }

  #content(at: number, value: unknown, depth: number): wire.Value_Which {
    if (typeof value === "number") {
      if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
        setWord(this.#view, at + 8, value | 0, Math.floor(value / 2 ** 32));
        return wire.Value.INT64;
      }
      if (!Number.isFinite(value))
        throw new RangeError(`an argument holds ${value}, and a float64 must be finite`);
      this.#view.setFloat64(at + 8, value, true);
      return wire.Value.FLOAT64;
    }
    if (typeof value === "bigint") {
      if (BigInt.asIntN(64, value) !== value)
        throw new RangeError("an argument holds a bigint that is past the range of int64");
      this.#view.setBigInt64(at + 8, value, true);
      return wire.Value.INT64;
    }
    if (typeof value === "string") {
      this.#text(at + 16, value, "an argument");
      return wire.Value.STRING;
    }
    if (typeof value === "boolean") {
      this.#view.setUint8(at + 2, Number(value));
      return wire.Value.BOOL;
    }
    return value === null ? wire.Value.NULL : this.#object(at + 16, value, depth);
  }

  #object(pointer: number, value: unknown, depth: number): wire.Value_Which {
    if (isUint8Array(value)) {
      const start = this.#bytes(pointer, value.length);
      this.#buffer.set(value, start);
      return wire.Value.BYTES;
    }
    if (depth === wire.maxValueDepth) {
      throw new BohmError(
        "too_large",
        `an argument nests lists and maps more than ${wire.maxValueDepth} deep`,
      );
    }
    if (Array.isArray(value)) {
      this.#list(pointer, value, depth + 1);
      return wire.Value.LIST;
    }
    if (isPlainObject(value)) {
      this.#map(pointer, value, depth + 1);
      return wire.Value.MAP;
    }
    const kind = typeof value === "object" ? "an instance of a class" : typeof value;
    throw new TypeError(
      `an argument holds ${kind}; use null, a boolean, a bigint, a number, a string, a Uint8Array, ` +
        "an array or a plain object",
    );
  }
}

/** Makes a sealed frame ask for only its last calls. They stay in place, so their pointers hold. */
export function keepLastCalls(frame: Buffer, count: number): void {
  setList(viewOf(frame), callsAt, frame.length - count * callBytes - wordBytes, count, callShape);
}

function viewOf(buffer: Buffer): DataView {
  return new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
}

function setWord(view: DataView, at: number, low: number, high: number): void {
  view.setInt32(at, low, true);
  view.setInt32(at + 4, high, true);
}

function setPointer(view: DataView, at: number, target: number, kind: number, size: number): void {
  setWord(view, at, ((((target - at) >> 3) - 1) << 2) | kind, size);
}

function setList(view: DataView, pointer: number, tag: number, count: number, size: number): void {
  setPointer(
    view,
    pointer,
    tag,
    PointerKind.list,
    Elements.structs | ((count * wordsOf(size)) << 3),
  );
  setWord(view, tag, count << 2, size);
}

// Copying such a string by hand is quicker than calling into Node for it.
function isShortAscii(value: string): boolean {
  if (value.length > 40) return false;
  let bits = 0;
  for (let at = 0; at < value.length; ++at) bits |= value.charCodeAt(at);
  return bits < 0x80;
}

// A Date or a Map would pass for an empty row. Another realm has its own Object.prototype.
function isPlainObject(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
