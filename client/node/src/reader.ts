// Follows the pointers of a message and trusts none: each must stay inside its segment, and all of
// them together may lead to no more than twice the message. Anything else throws.
import { tableBytes } from "./framing.js";
import { maxValueDepth } from "./generated/wire.js";
import { elementBits, Elements, PointerKind, wordBytes } from "./layout.js";

// A map takes two levels (fields, value), and a value starts a few below the root.
const maxNesting = 2 * maxValueDepth + 8;

/** Places are byte offsets in the frame. */
interface Segment {
  readonly start: number;
  readonly end: number;
}

/**
 * A struct, or `count` of them in a row: a list of bytes or pointers is one of very small structs.
 * A field past its end reads as zero, which is how a schema grows.
 */
export class Struct {
  constructor(
    readonly message: Reader,
    readonly segment: Segment,
    readonly start: number,
    readonly dataBytes: number,
    readonly pointers: number,
    readonly count: number,
  ) {}

  /** The caller keeps `index` below `count`. */
  element(index: number): Struct {
    const start = this.start + index * (this.dataBytes + this.pointers * wordBytes);
    return new Struct(this.message, this.segment, start, this.dataBytes, this.pointers, 1);
  }

  map<T>(convert: (element: Struct) => T): T[] {
    const converted: T[] = [];
    for (let index = 0; index < this.count; ++index) converted.push(convert(this.element(index)));
    return converted;
  }

  uint16(at: number): number {
    return at + 2 <= this.dataBytes ? this.message.view.getUint16(this.start + at, true) : 0;
  }

  int64(at: number): bigint {
    return at + 8 <= this.dataBytes ? this.message.view.getBigInt64(this.start + at, true) : 0n;
  }

  uint64(at: number): bigint {
    return at + 8 <= this.dataBytes ? this.message.view.getBigUint64(this.start + at, true) : 0n;
  }

  float64(at: number): number {
    return at + 8 <= this.dataBytes ? this.message.view.getFloat64(this.start + at, true) : 0;
  }

  struct(index: number): Struct {
    return this.message.follow(this, index, "struct");
  }

  list(index: number, elements: (typeof Elements)[keyof typeof Elements]): Struct {
    return this.message.follow(this, index, elements);
  }

  /** A view of the frame. */
  data(index: number): Buffer {
    const { start, count } = this.list(index, Elements.bytes);
    return this.message.frame.subarray(start, start + count);
  }

  /** Where it is not UTF-8 it throws, unless it is only for people. */
  text(index: number, forPeople = false): string {
    const { start, count } = this.list(index, Elements.bytes);
    if (count === 0) return "";
    const { frame } = this.message;
    const end = start + count - 1;
    if (frame[end] !== 0) throw new Error("a text lacks its final zero");
    const text = frame.toString("utf8", start, end);
    if (
      !forPeople &&
      text.includes("\ufffd") &&
      frame.compare(Buffer.from(text), 0, undefined, start, end) !== 0
    ) {
      throw new Error("a text is not UTF-8");
    }
    return text;
  }

  /** Follows every pointer below this, whatever it means. */
  checkAll(nesting = 0): void {
    if (nesting > maxNesting) throw new Error("a message nests too deep");
    for (let index = 0; index < this.count && this.pointers > 0; ++index) {
      const element = this.element(index);
      for (let at = 0; at < this.pointers; ++at) {
        this.message.follow(element, at, "any").checkAll(nesting + 1);
      }
    }
  }
}

export class Reader {
  readonly view: DataView;
  readonly root: Struct;
  readonly #segments: Segment[] = [];
  readonly #absent = new Struct(this, { start: 0, end: 0 }, 0, 0, 0, 0);
  #bytesLeft: number;

  /** `frame` comes from a Framer, so its segment table is sound. */
  constructor(readonly frame: Buffer) {
    this.view = new DataView(frame.buffer, frame.byteOffset, frame.length);
    this.#bytesLeft = 2 * frame.length;
    const count = this.view.getUint32(0, true) + 1;
    for (let at = 1, end = tableBytes(count); at <= count; ++at) {
      const start = end;
      end += this.view.getUint32(4 * at, true) * wordBytes;
      this.#segments.push({ start, end });
    }
    const first = this.#segment(0);
    this.#claim(first, first.start, wordBytes);
    this.root = new Struct(this, first, first.start, 0, 1, 1).struct(0);
  }

  /** What a pointer of `from` leads to, which must be a struct or a list of such elements. */
  follow(from: Struct, index: number, wanted: "struct" | "any" | number): Struct {
    if (index >= from.pointers) return this.#absent;
    const at = from.start + from.dataBytes + index * wordBytes;
    const low = this.view.getInt32(at, true);
    if (low === 0 && this.view.getInt32(at + 4, true) === 0) return this.#absent;
    if ((low & 3) === PointerKind.far) return this.#followFar(at, wanted);
    return this.#object(from.segment, this.#target(at), at, wanted);
  }

  #target(pointer: number): number {
    return pointer + (1 + (this.view.getInt32(pointer, true) >> 2)) * wordBytes;
  }

  // It leads to a pointer in another segment, or to a second far one and a word like a pointer.
  #followFar(pointer: number, wanted: "struct" | "any" | number): Struct {
    const twice = (this.view.getInt32(pointer, true) & 4) !== 0;
    const [segment, pad] = this.#farTarget(pointer);
    this.#claim(segment, pad, (twice ? 2 : 1) * wordBytes);
    if (!twice) return this.#object(segment, this.#target(pad), pad, wanted);
    if ((this.view.getInt32(pad, true) & 7) !== PointerKind.far) throw wrongKind();
    return this.#object(...this.#farTarget(pad), pad + wordBytes, wanted);
  }

  #farTarget(pointer: number): [Segment, number] {
    const segment = this.#segment(this.view.getUint32(pointer + 4, true));
    return [segment, segment.start + (this.view.getUint32(pointer, true) >>> 3) * wordBytes];
  }

  // The object at `start`, of the kind and size that `pointer` gives.
  #object(
    segment: Segment,
    start: number,
    pointer: number,
    wanted: "struct" | "any" | number,
  ): Struct {
    const kind = this.view.getInt32(pointer, true) & 3;
    const high = this.view.getUint32(pointer + 4, true);
    if (kind === PointerKind.struct && (wanted === "struct" || wanted === "any")) {
      const [dataBytes, pointers] = [(high & 0xffff) * wordBytes, high >>> 16];
      this.#claim(segment, start, dataBytes + pointers * wordBytes);
      return new Struct(this, segment, start, dataBytes, pointers, 1);
    }

    const elements = high & 7;
    const size = high >>> 3;
    if (kind !== PointerKind.list || (wanted !== elements && wanted !== "any")) throw wrongKind();
    const bits = elementBits[elements];
    if (bits === undefined) return this.#structs(segment, start, size);
    this.#claim(segment, start, Math.ceil((size * bits) / 8));
    if (bits < 8) this.#spend(size * wordBytes);
    return elements === Elements.pointers
      ? new Struct(this, segment, start, 0, 1, size)
      : new Struct(this, segment, start, bits >> 3, 0, size);
  }

  #structs(segment: Segment, tag: number, words: number): Struct {
    this.#claim(segment, tag, (1 + words) * wordBytes);
    const low = this.view.getUint32(tag, true);
    const count = low >>> 2;
    const dataWords = this.view.getUint16(tag + 4, true);
    const pointers = this.view.getUint16(tag + 6, true);
    if ((low & 3) !== PointerKind.struct) throw wrongKind();
    if (count * (dataWords + pointers) > words) throw new Error("a list overruns its own length");
    // Empty structs take no room, so one word could stand for a billion.
    if (dataWords + pointers === 0) this.#spend(count * wordBytes);
    return new Struct(this, segment, tag + wordBytes, dataWords * wordBytes, pointers, count);
  }

  #segment(number: number): Segment {
    const segment = this.#segments[number];
    if (segment === undefined) throw new Error("a pointer leads to a segment that is not there");
    return segment;
  }

  #claim(segment: Segment, start: number, bytes: number): void {
    if (start < segment.start || start + bytes > segment.end) {
      throw new Error("a pointer leads out of its segment");
    }
    this.#spend(bytes);
  }

  #spend(bytes: number): void {
    this.#bytesLeft -= bytes;
    if (this.#bytesLeft < 0) throw new Error("a message stands for much more than its size");
  }
}

function wrongKind(): Error {
  return new Error("a pointer is of the wrong kind");
}
