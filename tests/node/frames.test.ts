// Whatever a server sends, the client settles its calls, in bounded time and memory.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";

import { BohmError, type Client } from "bohm-client";

import * as wire from "#wire";
import { Mock, outcomes, response, rows } from "./mock.js";
import { brief, collect, connect, dice, resultOf } from "./support.js";

/** Segments of words, each word as its two halves. */
function frame(...segments: [number, number][][]): Buffer {
  const table = [segments.length - 1, ...segments.map(({ length }) => length)];
  if (table.length % 2 === 1) table.push(0);
  return Buffer.from(Int32Array.from([...table, ...segments.flat(2)]).buffer);
}

type Word = [number, number];
const struct = (offset: number, data: number, pointers: number): Word => [
  offset << 2,
  data | (pointers << 16),
];
const list = (offset: number, elements: number, size: number): Word => [
  (offset << 2) | 1,
  elements | (size << 3),
];
const head = (kind: number): Word[] => [struct(0, 1, 1), [kind << 16, 0]];

/** One committed outcome, whose result is of `kind` and has `rest` from its pointer on. */
function result(kind: number, ...rest: Word[]): Buffer {
  const outcome: Word[] = [list(0, 7, 2), struct(1, 1, 1), [1, 0], struct(0, 1, 1)];
  return frame([...head(wire.Response.OUTCOMES), ...outcome, [kind, 0], ...rest]);
}

function resultWith(fill: (value: wire.Value) => void): Buffer {
  return response((root) => {
    const outcome = root._initOutcomes(1).get(0);
    outcome.status = wire.Outcome.Kind.COMMITTED;
    fill(outcome._initResult());
  });
}

function nested(depth: number): Buffer {
  return resultWith((value) => {
    for (let level = 0; level < depth; ++level) value = value._initList(1).get(0);
  });
}

// Each list has two values that are both the next list: 2^30 values in all.
const doubling = Array.from({ length: 30 }, (): Word[] => [
  struct(2, 1, 1),
  [6, 0],
  list(2, 7, 4),
  [6, 0],
  list(0, 7, 4),
]).flat();

const broken: [string, Buffer, RegExp][] = [
  ["another protocol", Buffer.from("HTTP/1.1 400 Bad Request\r\n"), /512 segments/],
  ["a huge frame", Buffer.from([0, 0, 0, 0, 255, 255, 255, 255]), /more than 134217728 bytes/],
  ["no root", frame([]), /out of its segment/],
  ["an empty root", frame([[0, 0]]), /error is malformed/],
  ["a pointer before its segment", frame([struct(-2, 1, 0)]), /out of its segment/],
  ["a missing segment", frame([[2, 9]]), /not there/],
  ["a far pointer to itself", frame([[2, 0]]), /wrong kind/],
  ["another request's answer", rows([]), /what was asked/],
  ["too many outcomes", outcomes(["committed", "committed"]), /more outcomes/],
  ["too few outcomes", outcomes([]), /fewer outcomes/],
  ["a new status", frame([...head(1), list(0, 7, 1), struct(1, 1, 0), [9, 0]]), /does not know/],
  ["a new kind of value", result(99, [0, 0]), /does not know/],
  ["a NaN", resultWith((value) => (value.float64 = NaN)), /not finite/],
  ["text with no end", result(4, list(0, 2, 1), [65, 0]), /final zero/],
  ["text that is not UTF-8", result(4, list(0, 2, 2), [255, 0]), /not UTF-8/],
  ["bytes past the end", result(5, list(0, 2, 9), [0, 0]), /out of its segment/],
  ["a list longer than its words", result(6, list(0, 7, 0), struct(5, 1, 1)), /overruns/],
  [
    "a billion empty values",
    result(6, list(0, 7, 0), struct(2 ** 30 - 1, 0, 0)),
    /more than its size/,
  ],
  [
    "lists that share their content",
    result(6, list(0, 7, 4), ...doubling, struct(0, 0, 0), ...Array<Word>(4).fill([0, 0])),
    /more than its size/,
  ],
  ["deep nesting", nested(33), /too deep/],
];

test("an answer that breaks the protocol makes its call unknown, and ends the client", async (t) => {
  for (const [name, bytes, reason] of broken) {
    const client = await connect(
      t,
      (await Mock.start(t, (_, socket) => socket.write(bytes))).address,
    );
    const outcome = await client.call("a", [], { id: "a" });
    assert.equal(brief(outcome), "unknown bad_response", name);
    assert.match(outcome.status === "committed" ? "" : outcome.reason, reason, name);
    assert.equal(brief(await client.call("b")), "refused not_sent", name);
  }
});

test("capnp-es is not given a message that stands for more than its size", async (t) => {
  const bytes = frame([
    ...head(wire.Response.APPLICATION),
    struct(0, 0, 1),
    list(0, 7, 0),
    struct(2 ** 28, 0, 0),
  ]);
  const client = await connect(
    t,
    (await Mock.start(t, (_, socket) => socket.write(bytes))).address,
  );
  await assert.rejects(client.describe(), { code: "bad_response", message: /more than its size/ });
});

test("every valid encoding is read, however it is cut up", async (t) => {
  const outcome: Word[] = [struct(1, 1, 0), [1, 0]]; // Shorter than today's.
  const answers = [
    frame([...head(1), [2, 1]], [list(0, 7, 1), ...outcome]),
    frame([...head(1), [6, 1]], [[2, 2], list(0, 7, 1)], outcome),
    nested(32),
  ];
  const mock = await Mock.start(t, (_, socket) => {
    void (async () => {
      for (const byte of answers.shift() ?? []) await nextTurn(socket.write(Buffer.of(byte)));
    })();
  });
  const client = await connect(t, mock.address);
  assert.equal(resultOf(await client.call("far")), null);
  assert.equal(resultOf(await client.call("twice as far")), null);
  assert.equal(
    JSON.stringify(resultOf(await client.call("deep"))),
    `${"[".repeat(32)}null${"]".repeat(32)}`,
  );
});

test("seeded damage to any answer gives a value or a BohmError", async (t) => {
  const samples: [Buffer, (client: Client) => Promise<unknown>][] = [
    [nested(3), (client) => client.call("a")],
    [
      resultWith((value) => (value._initMap(2).get(1).name = "__proto__")),
      (client) => client.call("a"),
    ],
    [rows([1n, 2n]), (client) => collect(client.dump("t"))],
    [
      response(
        (root) => (root._initApplication()._initTables(2).get(0)._initColumns(1).get(0).type = 1),
      ),
      (client) => client.describe(),
    ],
    [response((root) => root._initStatus()._initCc()._initCores(3)), (client) => client.status()],
  ];
  const roll = dice(1);
  let answer = Buffer.alloc(0);
  const mock = await Mock.start(t, (_, socket) => socket.end(answer));
  const ends = new Set<string>();
  for (const [sample, ask] of samples) {
    for (let round = 0; round < 50; ++round) {
      answer = Buffer.from(sample);
      for (let hits = 1 + roll(3); hits > 0; --hits)
        answer[8 + roll(answer.length - 8)] = roll(2) * roll(256);
      const client = await connect(t, mock.address, { reconnectTimeoutMs: 0 });
      ends.add(
        await ask(client).then(
          () => "value",
          (error: unknown) => (error instanceof BohmError ? "BohmError" : String(error)),
        ),
      );
      client.close();
    }
  }
  assert.deepEqual(ends, new Set(["value", "BohmError"]));
});
