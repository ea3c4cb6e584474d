// Keeps transfers between random accounts in flight on one connection, then checks every balance.
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";

import { type Bank, products } from "./banks.js";

const openingBalance = 1_000_000_000;

// Until the compiler has settled, as a share of the time that is measured.
const warmUp = 0.5;

const { values: flags } = parseArgs({
  options: {
    product: { type: "string", default: "bohm" },
    server: { type: "string", default: "127.0.0.1:7411" },
    "server-pid": { type: "string" },
    accounts: { type: "string", default: "1000000" },
    "in-flight": { type: "string", default: "2000" },
    seconds: { type: "string", default: "3" },
    json: { type: "boolean", default: false },
  },
});

function numberFlag(
  name: "accounts" | "in-flight" | "seconds",
  least: number,
  most: number,
): number {
  const value = Number(flags[name]);
  if (value >= least && value <= most && (name === "seconds" || Number.isInteger(value)))
    return value;
  throw new RangeError(`--${name} takes a number from ${least} to ${most}`);
}

/** Each lane awaits one call after another. Gives how many committed. */
async function runLanes(
  bank: Bank,
  expected: Float64Array,
  lanes: number,
  seconds: number,
): Promise<number> {
  const end = performance.now() + 1000 * seconds;
  let committed = 0;
  let timeIsUp = false;
  const draw = (count: number): number => Math.floor(Math.random() * count);

  const lane = async (): Promise<void> => {
    while (!timeIsUp) {
      const from = draw(expected.length);
      const to = (from + 1 + draw(expected.length - 1)) % expected.length;
      const amount = 1 + draw(9);
      if (!bank.committed(await bank.transfer(from, to, amount)))
        throw new Error("a transfer did not commit");
      expected[from] = (expected[from] ?? NaN) - amount;
      expected[to] = (expected[to] ?? NaN) + amount;
      if (++committed % 64 === 0 && performance.now() >= end) timeIsUp = true;
    }
  };
  await Promise.all(Array.from({ length: lanes }, lane));
  return committed;
}

function cpuSeconds(pid: string): number {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
    .replace(/^.*\) /s, "")
    .split(" ");
  return (Number(fields[11]) + Number(fields[12])) / 100; // Linux counts in hundredths here.
}

const accounts = numberFlag("accounts", 2, 10_000_000);
const lanes = numberFlag("in-flight", 1, 65536);
const seconds = numberFlag("seconds", 0.01, 3600);
const connect = products.get(flags.product);
if (connect === undefined)
  throw new RangeError(`--product is one of ${[...products.keys()].join(", ")}`);

const bank = await connect(flags.server);
const expected = new Float64Array(accounts).fill(openingBalance);
await bank.open(accounts, openingBalance);
await runLanes(bank, expected, lanes, warmUp * seconds);

const processes = Object.entries({
  client_cores: "self",
  server_cores: flags["server-pid"],
}).flatMap(([figure, pid]) =>
  pid === undefined ? [] : [{ figure, pid, before: cpuSeconds(pid) }],
);
const start = performance.now();
const transactions = await runLanes(bank, expected, lanes, seconds);
const elapsed = (performance.now() - start) / 1000;
const cores = processes.map(
  ({ figure, pid, before }) => [figure, (cpuSeconds(pid) - before) / elapsed] as const,
);

const balances = await bank.balances(accounts);
bank.close();
const verified =
  balances.length === accounts && balances.every((each, id) => each === expected[id]);
const report = {
  transactions_per_second: transactions / elapsed,
  transactions,
  ...Object.fromEntries(cores),
  verified,
};
console.log(flags.json ? JSON.stringify(report) : report);
process.exitCode = verified ? 0 : 1;
