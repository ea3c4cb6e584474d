// Failover, against real servers and a real etcd.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test, type TestContext } from "node:test";

import { connect, resultOf, Server, until } from "./support.js";

async function freeAddresses(count: number): Promise<string[]> {
  const holders = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(holders.map((each) => once(each, "listening")));
  const addresses = holders.map((each) => `127.0.0.1:${(each.address() as AddressInfo).port}`);
  await Promise.all(holders.map((each) => once(each.close(), "close")));
  return addresses;
}

/** Returns its address. It does not wait, since a server does. */
async function startEtcd(t: TestContext): Promise<string> {
  const [clients = "", peers = ""] = await freeAddresses(2);
  const folder = mkdtempSync(join(tmpdir(), "bohm-etcd-"));
  const flags = `--data-dir data --election-timeout 100 --heartbeat-interval 10
    --listen-client-urls http://${clients} --advertise-client-urls http://${clients}
    --listen-peer-urls http://${peers} --initial-advertise-peer-urls http://${peers}
    --initial-cluster default=http://${peers}`;
  const etcd = spawn("etcd", flags.split(/\s+/), {
    cwd: folder,
    env: { PATH: process.env.PATH },
    stdio: "ignore",
  });
  t.after(async () => {
    if (etcd.kill("SIGKILL")) await once(etcd, "exit");
    rmSync(folder, { recursive: true });
  });
  await once(etcd, "spawn");
  return clients;
}

test("across a handover and a death, calls take effect once and in order", async (t) => {
  const topology = `storage: {directory: data}
cluster: {name: node, etcd: [${await startEtcd(t)}], lease: 2s}`;
  const servers = await Promise.all([0, 1, 2].map(() => new Server(t).start(topology)));
  const patient = { reconnectTimeoutMs: 60_000 };
  const client = await connect(t, servers.map((each) => each.address).join(), patient);

  let sent = 0;
  const countOn = async (): Promise<void> => {
    const expected = Array.from({ length: 2000 }, () => ++sent);
    const calls = expected.map((number) => client.call("count", [1], { id: `call ${number}` }));
    assert.deepEqual((await Promise.all(calls)).map(resultOf).map(Number), expected);
  };

  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    await countOn();
    let address: string | undefined;
    await until(async () => Boolean((address = (await client.status()).cluster?.leader)));
    const leader = servers.find((each) => each.address === address);
    assert.ok(leader);
    const inFlight = Array.from({ length: 5 }, countOn);
    await Promise.race(inFlight);
    await Promise.all([leader.stop(signal), ...inFlight, countOn()]);
    await countOn();
    await leader.start(topology);
  }

  const last = await client.call("count", [1], { id: "last" });
  assert.equal(Number(resultOf(last)), sent + 1);
  for (const { address } of servers) {
    const stale = await connect(t, address, { ...patient, stale: true });
    await until(async () => (await stale.call("get", ["accounts", 1])).ts >= last.ts);
    assert.deepEqual(resultOf(await stale.call("get", ["accounts", 1])), {
      id: 1n,
      owner: "",
      balance: BigInt(sent + 1),
    });
  }
});
