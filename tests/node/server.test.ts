// Calls, values and queries, against the real server.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { promisify } from "node:util";

import type { CallOptions, Row, Value } from "bohm-client";

import { brief, collect, connect, dice, resultOf, Server, until } from "./support.js";

const count = (length: number): number[] => Array.from({ length }, (_, at) => at);

test("the manual's program prints what the manual says, and exits by itself", async (t) => {
  const { address } = await new Server(t).start();
  const [, program = "", output] =
    /```js\n(.*?)```.*?```text\n(.*?)```/s.exec(readFileSync("node.md", "utf8")) ?? [];
  writeFileSync(
    "manual.js",
    program.replace("127.0.0.1:7411", address).replace("client.close();", ""),
  );
  const { stdout } = await promisify(execFile)(process.execPath, ["manual.js"]);
  assert.equal(stdout, output);
});

test("calls take effect and get their outcomes in order, whatever their options", async (t) => {
  const client = await connect(t, (await new Server(t).start()).address);
  const order: number[] = [];
  const calls = count(5000).map(async (at) => {
    const outcome = await client.call("count", [1], at % 700 < 300 ? { id: `call ${at}` } : {});
    order.push(at);
    return Number(resultOf(outcome)) - 1;
  });
  assert.deepEqual(await Promise.all(calls), count(5000));
  assert.deepEqual(order, count(5000));

  const unordered = await Promise.all(
    count(50).map(() => client.call("count", [2], { unordered: true })),
  );
  assert.deepEqual(
    new Set(unordered.map((each) => Number(resultOf(each)) - 1)),
    new Set(count(50)),
  );
});

test("a call that does not commit is an outcome, and an id takes effect once", async (t) => {
  const client = await connect(t, (await new Server(t).start()).address);
  assert.deepEqual(await client.call("transfer", [1, 2, 3]), {
    status: "rejected",
    ts: 1n,
    code: "rejected",
    reason: "no such account",
  });
  assert.equal(brief(await client.call("trasnfer")), "refused no_such_procedure");
  const first = await client.call("count", [1], { id: "é" });
  assert.deepEqual(await client.call("count", [1], { id: "é" }), first);
  assert.equal(brief(await client.call("count", [2], { id: "é" })), "refused id_reused");
});

test("no number is rounded on its way", async (t) => {
  const client = await connect(t, (await new Server(t).start()).address);
  const echo = async (value: Value): Promise<Value> => resultOf(await client.call("echo", [value]));
  for (const integer of [
    0,
    -1,
    2 ** 31,
    -(2 ** 31) - 1,
    2 ** 32,
    2 ** 53 - 1,
    1 - 2 ** 53,
    2n ** 63n - 1n,
    -(2n ** 63n),
  ]) {
    assert.equal(await echo(integer), BigInt(integer));
  }
  for (const float of [0.1, -0, 2 ** 53, -1e300, Number.MIN_VALUE])
    assert.equal(await echo(float), float);
  for (const unsafe of [2 ** 53, -(2 ** 53), 1e18, 0.5]) {
    assert.equal(brief(await client.call("count", [unsafe])), "refused bad_arguments");
    assert.equal(
      brief(await client.call("put", ["things", { id: unsafe }])),
      "refused bad_arguments",
    );
  }
  for (const float of [3, 1e18]) {
    resultOf(await client.call("put", ["things", { id: 1, constructor: float }]));
    assert.equal((resultOf(await client.call("get", ["things", 1])) as Row).constructor, float);
  }
});

test("seeded values come back as they were sent", async (t) => {
  const client = await connect(t, (await new Server(t).start()).address);
  const roll = dice(7);
  const texts = [
    "",
    "a\0b",
    "\ufeffé",
    "\ufffd",
    "😀".repeat(30),
    "x".repeat(41),
    "__proto__",
    "toString",
  ];
  const draw = (depth: number): Value => {
    const some = (): Value[] => count(1 + roll(4)).map(() => draw(depth + 1));
    const kinds = [
      () => roll(2) === 0,
      () => BigInt(roll(2 ** 32) - 2 ** 31) << BigInt(roll(32)),
      () => roll(1000) + 0.25,
      () => texts[roll(texts.length)] ?? "",
      () => Uint8Array.from([0xff, ...count(roll(20))]),
      some,
      () => Object.fromEntries(some().map((value) => [texts[roll(texts.length)] ?? "", value])),
    ];
    return kinds[roll(depth < 4 ? 7 : 5)]?.() ?? null;
  };
  const values = [null, "y".repeat(900_000), ...count(500).map(() => draw(0))];
  const echoes = await Promise.all(values.map((value) => client.call("echo", [value])));
  assert.deepEqual(echoes.map(resultOf), values);
});

test("a column named __proto__ is data, in arguments, results and dumps", async (t) => {
  const client = await connect(t, (await new Server(t).start()).address);
  const blob = new Uint8Array([9, 1, 2, 9]).subarray(1, 3);
  const row = { id: 1n, ["__proto__"]: "text", constructor: 2.5, blob: blob.slice(), flag: false };
  const put = client.call("put", ["things", { ...row, blob }]);
  blob.fill(0); // It has been copied.
  resultOf(await put);
  assert.deepEqual(resultOf(await client.call("get", ["things", 1])), row);
  assert.deepEqual(await collect(client.dump("things")), [row]);
});

test("what has no meaning rejects, what is too large is refused in its turn, and neither harms other calls", async (t) => {
  const client = await connect(t, (await new Server(t).start()).address);
  const first = client.call("count", [1]);
  const meaningless: [unknown, unknown, RegExp][] = [
    [["text", undefined], {}, /holds undefined/],
    [[{ when: new Date() }], {}, /instance of a class/],
    [[new Int32Array(1)], {}, /instance of a class/],
    [[NaN], {}, /must be finite/],
    [[2n ** 63n], {}, /range of int64/],
    [["\ud800"], {}, /surrogate/],
    [1, {}, /in an array/],
    [[1], "order-1", /must be an object/],
    [[1], { ID: "a" }, /no option "ID"/],
    [[1], { id: 7 }, /id must be a string/],
    [[1], { id: "" }, /id is empty/],
    [[1], { at: -1 }, /timestamp/],
    [[1], { at: 2 ** 53 }, /timestamp/],
  ];
  const rejections = meaningless.map(([args, options, message]) =>
    assert.rejects(client.call("count", args as Value[], options as CallOptions), message),
  );
  const circle: Value[] = [];
  circle.push(circle);
  const calls = [
    first,
    client.call("count", [1]),
    client.call("echo", [circle]),
    client.call("echo", [new Uint8Array(8 << 20)]),
    client.call("echo", [new Uint8Array((8 << 20) - 66_000)]), // The server's to refuse.
    client.call("count", [1], { id: "é".repeat(129) }),
    client.call("count", [1]),
  ];
  const seen: Value[] = [];
  for (const call of calls)
    void call.then((each) => seen.push(each.status === "committed" ? each.result : each.code));
  await Promise.all([client.wait(), ...rejections]);
  assert.deepEqual(seen, [1n, 2n, "too_large", "too_large", "too_large", "too_large", 3n]);
});

test("`at` reads a past state", async (t) => {
  const client = await connect(t, (await new Server(t).start("history: forever")).address);
  const { ts: at } = await client.call("count", [1]);
  await client.call("count", [1]);
  const reads = [{ at }, {}, { at: Number(at) }].map((options) =>
    client.call("get", ["accounts", 1], options),
  );
  assert.deepEqual(
    (await Promise.all(reads)).map((read) => (resultOf(read) as Row).balance),
    [1n, 2n, 1n],
  );
  assert.deepEqual(await collect(client.dump("accounts", { at })), [
    { id: 1n, owner: "", balance: 1n },
  ]);
  assert.equal(brief(await client.call("count", [1], { at })), "refused not_read_only");
  await assert.rejects(collect(client.dump("accounts", { at: 1000 })), { code: "no_such_state" });
});

test("a dump is one snapshot of the calls before it, and its loop may await calls or stop", async (t) => {
  const client = await connect(t, (await new Server(t).start()).address);
  const owner = "x".repeat(1000);
  for (const id of count(20_000)) void client.call("put", ["accounts", { id, owner }]);
  const ids = new Set<Value | undefined>();
  for await (const row of client.dump("accounts")) {
    if (ids.size % 5000 === 0) resultOf(await client.call("count", [-1 - ids.size]));
    ids.add(row.id);
  }
  assert.deepEqual(ids, new Set(count(20_000).map(BigInt)));

  for await (const row of client.dump("accounts")) if (row.owner === owner) break;
  await until(async () => (await client.status()).connections === 1);
  await assert.rejects(collect(client.dump("acounts")), {
    name: "BohmError",
    code: "no_such_table",
  });

  const rows = client.dump("accounts");
  await rows.next();
  client.close();
  await assert.rejects(collect(rows), { name: "ConnectionError" });
  await assert.rejects(collect(client.dump("accounts")), { code: "not_sent" });
});

test("describe and status give plain data", async (t) => {
  const client = await connect(
    t,
    (await new Server(t).start("storage: {directory: data}")).address,
  );
  const { ts } = await client.call("count", [1]);
  const { tables, procedures } = await client.describe();
  assert.deepEqual(tables[0], {
    name: "accounts",
    columns: [
      { name: "id", type: "int64", optional: false, default: null },
      { name: "owner", type: "string", optional: false, default: "" },
      { name: "balance", type: "int64", optional: false, default: 0n },
    ],
    key: ["id"],
    ordered: false,
    indexes: [{ name: "by_owner", columns: ["owner"], unique: false }],
  });
  assert.deepEqual(
    tables[1]?.columns.map((column) => column.default),
    [null, null, 1.5, null, true],
  );
  const echo = procedures.find(({ name }) => name === "echo");
  assert.deepEqual([echo?.params, echo?.readOnly], [[{ name: "value", type: "any" }], true]);

  const status = await client.status();
  assert.deepEqual(structuredClone(status), status);
  assert.deepEqual(
    [status.role, status.connections, status.cluster, status.storage?.failure],
    ["single", 1, null, ""],
  );
  assert.ok(status.ts >= ts && status.cc.threads > 0);
  assert.equal(status.calls.find(({ procedure }) => procedure === "count")?.committed, 1n);
});

for (const signal of ["SIGKILL", "SIGTERM"] as const) {
  test(`calls with ids take effect once and in order through a restart by ${signal}`, async (t) => {
    const topology = "storage: {directory: data}";
    const server = await new Server(t).start(topology);
    const client = await connect(t, server.address, {
      maxHeldCalls: 2000,
      reconnectTimeoutMs: 60_000,
    });
    const results: Value[] = [];
    let [made, last] = [0, Infinity];
    const load = (async () => {
      for (; made < last; ++made) {
        await client.room();
        void client
          .call("count", [1], { id: `call ${made}` })
          .then((each) => results.push(each.status === "committed" ? each.result : brief(each)));
      }
      await client.wait();
    })();
    await until(() => results.length > 3000);
    await server.stop(signal);
    await server.start(topology);
    last = made + 3000;
    await load;
    assert.deepEqual(
      results,
      count(made).map((at) => BigInt(at + 1)),
    );
  });
}

test("a client that is closed for being idle stays usable, even if it does not reconnect otherwise", async (t) => {
  const { address } = await new Server(t).start("connections: {idle_timeout: 1s}");
  const clients = [await connect(t, address), await connect(t, address, { reconnectTimeoutMs: 0 })];
  const watcher = await connect(t, address);
  await until(async () => (await watcher.status()).connections === 1);
  await watcher.status();
  for (const client of clients) resultOf(await client.call("count", [1]));
});

test("calls that a full server turns away all run once it has a place", async (t) => {
  const { address } = await new Server(t).start("connections: {max: 1}");
  const first = await connect(t, address);
  await first.status();
  const second = await connect(t, address, { reconnectTimeoutMs: 60_000 });
  const impatient = await connect(t, address, { reconnectTimeoutMs: 100 });
  const calls = count(20_000).map(() => second.call("count", [1]));
  const refused = await Promise.all(count(20_000).map(() => impatient.call("count", [1])));
  assert.deepEqual(new Set(refused.map(brief)), new Set(["refused too_many_connections"]));
  first.close();
  assert.deepEqual(
    (await Promise.all(calls)).map(resultOf),
    count(20_000).map((at) => BigInt(at + 1)),
  );
});
