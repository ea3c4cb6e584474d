// Cuts a stream of bytes into messages.
import { maxResponseBytes, maxSegments } from "./generated/wire.js";
import { wordBytes } from "./layout.js";

const nothing = Buffer.alloc(0);

/** The length of the segment table at the start of a frame. */
export function tableBytes(segments: number): number {
  return ((segments >> 1) + 1) * wordBytes;
}

/** The length of the frame that `input` starts with, or undefined if it is too short to say. */
function frameBytes(input: Buffer): number | undefined {
  if (input.length < 4) return undefined;
  const segments = input.readUInt32LE(0) + 1;
  if (segments > maxSegments) throw new Error(`a frame has more than ${maxSegments} segments`);
  if (input.length < tableBytes(segments)) return undefined;
  let bytes = 0;
  for (let at = 1; at <= segments; ++at) bytes += input.readUInt32LE(4 * at) * wordBytes;
  if (bytes > maxResponseBytes) throw new Error(`a frame has more than ${maxResponseBytes} bytes`);
  return tableBytes(segments) + bytes;
}

/** Its memory follows what has arrived, never what a frame claims. */
export class Framer {
  #buffer: Buffer = nothing;
  #start = 0;
  #end = 0;

  add(chunk: Buffer): void {
    const held = this.#end - this.#start;
    if (held === 0) {
      this.#hold(chunk, chunk.length);
      return;
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(2 * held + chunk.length);
      this.#hold(larger, this.#buffer.copy(larger, 0, this.#start, this.#end));
    }
    this.#end += chunk.copy(this.#buffer, this.#end);
  }

  /** The next whole frame, if it is here. Throws if it is past a limit. */
  next(): Buffer | undefined {
    const input = this.#buffer.subarray(this.#start, this.#end);
    const bytes = frameBytes(input);
    if (bytes === undefined || bytes > input.length) return undefined;
    this.#start += bytes;
    if (this.#start === this.#end) this.#hold(nothing, 0);
    return input.subarray(0, bytes);
  }

  #hold(buffer: Buffer, bytes: number): void {
    this.#buffer = buffer;
    this.#start = 0;
    this.#end = bytes;
  }
}
