// Packing, back-pressure, losses and redirects, against mock servers.
import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";

import type { Client } from "bohm-client";

import { atFirst, error, Mock, outcomes, rows, serve } from "./mock.js";
import { brief, collect, connect, until } from "./support.js";

/** Calls each procedure at once. One with a capital has an id. Checks the order of the outcomes. */
async function callAll(client: Client, procedures: string): Promise<string[]> {
  const order: string[] = [];
  const calls = procedures.split(" ").map(async (name) => {
    const outcome = await client.call(name, [], name === name.toUpperCase() ? { id: name } : {});
    order.push(name);
    return brief(outcome);
  });
  const briefs = await Promise.all(calls);
  assert.equal(order.join(" "), procedures);
  return briefs;
}

const committed = (count: number): string[] => Array<string>(count).fill("committed");

test("the calls of one turn share a request, as far as their options agree", async (t) => {
  const flags: unknown[] = [];
  const mock = await Mock.start(t, (request, ...rest) => {
    if (!request._isAuthenticate)
      flags.push([request.stale, request.unordered, request.past && request.at]);
    serve(request, ...rest);
  });
  const client = await connect(t, mock.address, { stale: true, token: "secret" });
  const options = {
    a: {},
    b: {},
    c: { unordered: true },
    d: { at: 0 },
    e: { at: 0n },
    f: { id: "f" },
  };
  for (const [name, each] of Object.entries(options)) void client.call(name, [], each);
  await Promise.all([client.describe(), collect(client.dump("t", { at: 5 }))]);
  assert.deepEqual(mock.heard, [
    ["AUTHENTICATE", "a b", "c", "d e", "f", "DESCRIBE"],
    ["AUTHENTICATE", "DUMP"],
  ]);
  const plain = [true, false, false];
  assert.deepEqual(flags, [
    plain,
    [true, true, false],
    [true, false, 0n],
    plain,
    plain,
    [true, false, 5n],
  ]);
});

for (const options of [{ maxHeldCalls: 2 }, { maxHeldBytes: 1500 }]) {
  test(`room() waits at ${JSON.stringify(options)}`, async (t) => {
    const mock = await Mock.start(t, () => undefined);
    const client = await connect(t, mock.address, options);
    for (const name of ["a", "b"]) {
      await client.room();
      void client.call(name, [new Uint8Array(1000)]);
    }
    const room = client.room().then(() => "room");
    await until(() => mock.heard[0]?.length === 1);
    assert.equal(await Promise.race([room, nextTurn("none")]), "none");
    mock.sockets[0]?.write(outcomes(committed(2)));
    assert.equal(await room, "room");
  });
}

test("a producer that never waits gets queue_full, and close() settles all that was queued", async (t) => {
  const mock = await Mock.start(t, () => undefined);
  const client = await connect(t, mock.address, { maxHeldBytes: 1 });
  const args = [new Uint8Array(4 << 20)];
  const calls = Array.from({ length: 64 }, () => client.call("a", args));
  await assert.rejects(client.call("b"), { name: "BohmError", code: "queue_full" });
  client.close();
  const briefs = (await Promise.all(calls)).map(brief);
  assert.deepEqual([briefs[0], briefs.at(-1)], ["unknown connection_lost", "refused not_sent"]);
  assert.equal(brief(await client.call("c")), "refused not_sent");
});

test("when the connection just ends, calls with ids are sent again and the others are unknown", async (t) => {
  const mock = await Mock.start(
    t,
    atFirst((socket) => socket.end(outcomes(["committed"], true))),
  );
  const client = await connect(t, mock.address);
  const calls = callAll(client, "A B C d E");
  await assert.rejects(client.describe(), { name: "ConnectionError", code: "connection_lost" });
  assert.deepEqual(await calls, [...committed(3), "unknown connection_lost", "committed"]);
  assert.deepEqual(mock.heard[1], ["B C", "E"]);
});

for (const code of ["idle", "too_many_connections", "not_leader", "no_leader"]) {
  test(`after ${code}, all that is unanswered is sent again`, async (t) => {
    const last = Buffer.concat([outcomes(["committed"], true), error(code)]);
    const mock = await Mock.start(
      t,
      atFirst((socket) => socket.end(last)),
    );
    const client = await connect(t, mock.address);
    const [briefs] = await Promise.all([callAll(client, "a b C d"), client.describe()]);
    assert.deepEqual(briefs, committed(4));
    assert.deepEqual(mock.heard[1], ["b", "C", "d", "DESCRIBE"]);

    const socket = mock.sockets[1]?.end(error(code)); // While nothing waits.
    await once(socket ?? assert.fail(), "close");
    assert.deepEqual(await callAll(client, "e"), committed(1));
  });

  test(`a server that always says ${code} is not hammered, and has the last word`, async (t) => {
    const mock: Mock = await Mock.start(t, (_, socket) => socket.end(error(code, mock.address)));
    const client = await connect(t, mock.address, { reconnectTimeoutMs: 100 });
    assert.deepEqual(await client.call("a"), {
      status: "refused",
      ts: 0n,
      code,
      reason: `it is ${code}`,
    });
    assert.ok(
      mock.sockets.length >= 2 && mock.sockets.length <= 10,
      `${mock.sockets.length} connections`,
    );
  });
}

for (const code of ["bad_frame", "unauthenticated", "tls_required"]) {
  test(`${code} is final`, async (t) => {
    const mock = await Mock.start(
      t,
      atFirst((socket) => socket.end(error(code))),
    );
    const client = await connect(t, mock.address);
    assert.deepEqual(
      [...(await callAll(client, "a B")), ...(await callAll(client, "C"))],
      Array(3).fill(`refused ${code}`),
    );
    assert.equal(mock.sockets.length, 1);
  });
}

test("a call whose first attempt is in doubt is never refused", async (t) => {
  for (const [answer, expected] of [
    [error("no_leader"), "unknown no_leader"],
    [error("unauthenticated"), "unknown unauthenticated"],
    [outcomes(["no_such_procedure"]), "unknown no_such_procedure"],
    [outcomes(["id_reused"]), "refused id_reused"],
  ] as const) {
    const mock = await Mock.start(t, (_, socket, connection) =>
      socket.end(connection === 0 ? "" : answer),
    );
    const client = await connect(t, mock.address, { reconnectTimeoutMs: 100 });
    assert.deepEqual(await callAll(client, "A"), [expected]);
  }
});

test("calls with ids that a stopping server refuses go to the next one, in their order", async (t) => {
  const answers = [["committed", "shutting_down"], ["shutting_down"], ["shutting_down"]];
  const stopping = await Mock.start(t, (_, socket) =>
    socket.write(outcomes(answers.shift() ?? [])),
  );
  const next = await Mock.start(t, serve);
  const client = await connect(t, `${stopping.address}, ${next.address}`);
  assert.deepEqual(await callAll(client, "A B c D"), [
    ...committed(2),
    "refused shutting_down",
    "committed",
  ]);
  assert.deepEqual(next.heard, [["B", "D"]]);
});

test("the leader is tried first, even outside the list, and dumps go there too", async (t) => {
  const [leader, other] = [await Mock.start(t, serve), await Mock.start(t, serve)];
  const follower = await Mock.start(t, (request, socket, connection) => {
    if (request._isAuthenticate) serve(request, socket, connection);
    else socket.end(error("not_leader", leader.address));
  });
  const client = await connect(t, `${follower.address},${other.address}`, { token: "secret" });
  assert.deepEqual(await callAll(client, "a"), committed(1));
  assert.deepEqual(await collect(client.dump("t")), [{ id: 1n }]);
  assert.deepEqual(leader.heard, [
    ["AUTHENTICATE", "a"],
    ["AUTHENTICATE", "DUMP"],
  ]);
  assert.deepEqual(other.heard, []);
});

test("a dump is asked for again only if none of it has arrived", async (t) => {
  const answers = [
    error("no_leader"),
    rows([1n]),
    Buffer.concat([rows([2n], true), error("no_leader")]),
  ];
  const mock = await Mock.start(t, (_, socket) => socket.end(answers.shift() ?? ""));
  const client = await connect(t, mock.address);
  assert.deepEqual(await collect(client.dump("t")), [{ id: 1n }]);
  const dump = client.dump("t");
  assert.deepEqual((await dump.next()).value, { id: 2n });
  await assert.rejects(dump.next(), { name: "ConnectionError", code: "no_leader" });
});

test("silence is a lost connection, if there is another server to try", async (t) => {
  const [silent, next] = [await Mock.start(t, () => undefined), await Mock.start(t, serve)];
  const alone = await connect(t, silent.address, { silenceTimeoutMs: 1 });
  const waiting = callAll(alone, "a");
  const client = await connect(t, `${silent.address},${next.address}`, { silenceTimeoutMs: 500 });
  assert.deepEqual(await callAll(client, "b C"), ["unknown connection_lost", "committed"]);
  assert.deepEqual(next.heard, [["C"]]);
  silent.sockets[0]?.write(outcomes(committed(1)));
  assert.deepEqual(await waiting, committed(1));
});

test("heartbeats are not silence, even if this process stalls", async (t) => {
  const mock = await Mock.start(t, (_, socket) => {
    setImmediate(() => {
      socket.write(outcomes([], true));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
      setTimeout(() => socket.write(outcomes(committed(1))), 20);
    });
  });
  const client = await connect(t, `${mock.address},${mock.address}`, { silenceTimeoutMs: 500 });
  assert.deepEqual(await callAll(client, "a"), committed(1));
});

test("close() ends the search for a server", async (t) => {
  const mock = await Mock.start(t, (_, socket) => socket.end(error("no_leader")));
  const client = await connect(t, mock.address, { reconnectTimeoutMs: 3_600_000 });
  const calls = callAll(client, "A");
  await until(() => mock.sockets.length > 3 && mock.sockets.every(({ closed }) => closed));
  client.close();
  assert.deepEqual(await calls, ["refused not_sent"]);
});
