// The bank behind each client: examples/bank on bohm, and bench/servers/redis_bank.lua on Redis.
import { createClient } from "@redis/client";
import { Client } from "bohm-client";
import { Redis } from "ioredis";

/** Its accounts have ids from 0. */
export interface Bank<Answer = unknown> {
  open(accounts: number, balance: number): Promise<void>;

  /** Gives the client's own promise, so that no product pays for a wrapper. */
  transfer(from: number, to: number, amount: number): Promise<Answer>;
  committed(answer: Answer): boolean;

  balances(accounts: number): Promise<number[]>;
  close(): void;
}

async function bohm(address: string): Promise<Bank> {
  const client = await Client.connect(address);
  const bank: Bank<{ status: string }> = {
    async open(accounts, balance) {
      // One that fails shows in the balances.
      for (let id = 0; id < accounts; ++id) {
        await client.room();
        void client.call("put", ["accounts", { id, balance }]);
      }
      await client.wait();
    },
    transfer: (from, to, amount) => client.call("transfer", [from, to, amount]),
    committed: (outcome) => outcome.status === "committed",
    async balances(accounts) {
      const balances = Array<number>(accounts).fill(NaN);
      for await (const row of client.dump("accounts"))
        balances[Number(row.id)] = Number(row.balance);
      return balances;
    },
    close: () => client.close(),
  };
  return bank;
}

// Lua's `unpack` takes only so many.
const accountsAtOnce = 2000;

function* ranges(accounts: number): Generator<[string, string]> {
  for (let first = 0; first < accounts; first += accountsAtOnce) {
    yield [String(first), String(Math.min(first + accountsAtOnce, accounts) - 1)];
  }
}

function redisBank(
  fcall: (...words: string[]) => Promise<unknown>,
  transfer: Bank["transfer"],
  close: () => void,
): Bank {
  return {
    async open(accounts, balance) {
      for (const range of ranges(accounts))
        await fcall("open_accounts", "0", ...range, String(balance));
    },
    transfer,
    committed: (answer) => typeof answer === "number",
    async balances(accounts) {
      const parts: number[][] = [];
      for (const range of ranges(accounts))
        parts.push((await fcall("balances", "0", ...range)) as number[]);
      return parts.flat();
    },
    close,
  };
}

async function ioredis(address: string): Promise<Bank> {
  const client = new Redis(`redis://${address}`, {
    enableAutoPipelining: true,
    lazyConnect: true,
    retryStrategy: null,
  });
  await client.connect();
  return redisBank(
    (...words) => client.call("FCALL", words),
    (from, to, amount) => client.fcall("transfer", 2, `account:${from}`, `account:${to}`, amount),
    () => client.disconnect(),
  );
}

// It always pipelines. sendCommand skips its layer of argument builders.
async function nodeRedis(address: string): Promise<Bank> {
  const client = await createClient({
    url: `redis://${address}`,
    socket: { reconnectStrategy: false },
  }).connect();
  return redisBank(
    (...words) => client.sendCommand(["FCALL", ...words]),
    (from, to, amount) =>
      client.sendCommand([
        "FCALL",
        "transfer",
        "2",
        `account:${from}`,
        `account:${to}`,
        `${amount}`,
      ]),
    () => client.destroy(),
  );
}

export const products = new Map([
  ["bohm", bohm],
  ["ioredis", ioredis],
  ["node-redis", nodeRedis],
]);
