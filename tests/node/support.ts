// The real server in a folder of its own, and what every test needs.
import assert from "node:assert/strict";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import type { TestContext } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { Client, type Options, type Outcome, type Value } from "bohm-client";

export class Server {
  readonly folder = mkdtempSync(join(tmpdir(), "bohm-node-"));
  address = "127.0.0.1:0";
  #process: ChildProcess | undefined;

  constructor(t: TestContext) {
    t.after(async () => {
      await this.stop("SIGKILL");
      rmSync(this.folder, { recursive: true });
    });
  }

  /** `topology` is added to the address and the application. Again, it takes the same port. */
  async start(topology = ""): Promise<this> {
    const file = join(this.folder, "server.yaml");
    writeFileSync(
      file,
      `listen: ${this.address}\napplication: ${resolve("app.yaml")}\n${topology}`,
    );
    const process = spawn(globalThis.process.env.BOHM ?? "bohm", ["serve", file]);
    this.#process = process;
    let log = "";
    process.stderr.on("data", (chunk) => (log += String(chunk)));
    for await (const line of createInterface(process.stdout)) {
      this.address = line.replace("ready ", "");
      return this;
    }
    throw new Error(`the server did not start:\n${log}`);
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    if (this.#process?.kill(signal)) await once(this.#process, "exit");
  }
}

export async function connect(
  t: TestContext,
  addresses: string,
  options?: Options,
): Promise<Client> {
  const client = await Client.connect(addresses, options);
  t.after(() => client.close());
  return client;
}

export async function until(condition: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = performance.now() + 30_000;
  while (!(await condition())) {
    assert.ok(performance.now() < deadline, `never came true: ${String(condition)}`);
    await sleep(2);
  }
}

export function resultOf(outcome: Outcome): Value {
  if (outcome.status !== "committed") assert.fail(`${outcome.status}: ${outcome.reason}`);
  return outcome.result;
}

/** Such as "committed" or "refused not_sent". */
export function brief(outcome: Outcome): string {
  return outcome.status === "committed" ? outcome.status : `${outcome.status} ${outcome.code}`;
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Gives whole numbers below a bound, the same for the same seed. */
export function dice(seed: number): (bound: number) => number {
  return (bound) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * bound);
  };
}
