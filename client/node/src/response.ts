// One message from the server. Whatever reads it throws if it breaks the protocol.
import { Message } from "capnp-es";

import type { Outcome, Row } from "./answers.js";
import * as wire from "./generated/wire.js";
import { Elements } from "./layout.js";
import { Reader, type Struct } from "./reader.js";
import { setField, type Value } from "./value.js";

export interface Problem {
  readonly code: string;
  readonly reason: string;
}

export interface ServerError extends Problem {
  readonly leader: string;
}

export class Response {
  readonly more: boolean;
  readonly error: ServerError | undefined;
  readonly #kind: number;
  readonly #root: Struct;

  constructor(frame: Buffer) {
    this.#root = new Reader(frame).root;
    this.more = (this.#root.uint16(0) & 1) !== 0;
    this.#kind = this.#root.uint16(2);
    if (this.#kind === wire.Response.ERROR) {
      const problem = this.#root.struct(0);
      this.error = { ...readProblem(problem), leader: problem.text(2) };
      if (this.more || this.error.code === "") throw new Error("an error is malformed");
    }
  }

  expect(kind: wire.Response_Which): void {
    if (this.#kind !== kind) throw new Error("it does not answer what was asked");
  }

  /** For readOutcome. */
  outcomes(): Struct {
    this.expect(wire.Response.OUTCOMES);
    return this.#root.list(0, Elements.structs);
  }

  rows(): Row[] {
    this.expect(wire.Response.ROWS);
    const rows = this.#root.struct(0);
    const columns = rows.list(0, Elements.pointers).map((column) => column.text(0));
    return rows.list(1, Elements.pointers).map((pointer) => {
      const values = pointer.list(0, Elements.structs);
      if (values.count !== columns.length) throw new Error("a row does not match its columns");
      const row: Row = {};
      columns.forEach((name, at) => setField(row, name, readValue(values.element(at), 0)));
      return row;
    });
  }

  /** Through capnp-es, which allocates whatever a pointer claims: so they are all checked first. */
  generated(kind: wire.Response_Which): wire.Response {
    this.expect(kind);
    this.#root.checkAll();
    const message = new Message(this.#root.message.frame, false);
    message._capnp.traversalLimit = Infinity; // Its own is too low for the largest application.
    return message.getRoot(wire.Response);
  }
}

/** What `names` has for an enum's value. */
export function named<T>(names: readonly T[], value: number, what: string): T {
  const name = names[value];
  if (name === undefined) throw new Error(`${what} is one that this client does not know`);
  return name;
}

export function finite(number: number): number {
  if (!Number.isFinite(number)) throw new Error("a number is not finite");
  return number;
}

const statuses = ["refused", "committed", "rejected", "failed", "unknown"] as const;

export function readOutcome(outcome: Struct): Outcome {
  const status = named(statuses, outcome.uint16(0), "an outcome's status");
  const ts = outcome.uint64(8);
  if (status === "committed") return { status, ts, result: readValue(outcome.struct(0), 0) };
  return { status, ts, ...readProblem(outcome.struct(1)) };
}

function readProblem(problem: Struct): Problem {
  return { code: problem.text(0), reason: problem.text(1, true) };
}

// It lies inside `depth` lists and maps.
function readValue(value: Struct, depth: number): Value {
  switch (value.uint16(0)) {
    case wire.Value.INT64:
      return value.int64(8);
    case wire.Value.NULL:
      return null;
    case wire.Value.BOOL:
      return (value.uint16(2) & 1) !== 0;
    case wire.Value.FLOAT64:
      return finite(value.float64(8));
    case wire.Value.STRING:
      return value.text(0);
    case wire.Value.BYTES:
      return new Uint8Array(value.data(0)); // A copy, which shows nothing else of the frame.
    case wire.Value.LIST:
      return readList(elementsOf(value, depth), depth + 1);
    case wire.Value.MAP:
      return readMap(elementsOf(value, depth), depth + 1);
    default:
      throw new Error("a value is of a kind that this client does not know");
  }
}

function elementsOf(value: Struct, depth: number): Struct {
  if (depth === wire.maxValueDepth) throw new Error("a value nests too deep");
  return value.list(0, Elements.structs);
}

function readList(values: Struct, depth: number): Value[] {
  return values.map((value) => readValue(value, depth));
}

function readMap(fields: Struct, depth: number): Row {
  const map: Row = {};
  for (let at = 0; at < fields.count; ++at) {
    const field = fields.element(at);
    setField(map, field.text(0), readValue(field.struct(1), depth));
  }
  return map;
}
