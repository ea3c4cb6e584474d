// What a client gets back. schema/wire.capnp describes each field.
import type { Value } from "./value.js";

export type Outcome = Committed | NotCommitted;

/** It ran, with all of its effects. */
export interface Committed {
  status: "committed";
  /** Its place in the serial order. */
  ts: bigint;
  result: Value;
}

export interface NotCommitted {
  /**
   * - `rejected`: the procedure said no. No effect.
   * - `failed`: the procedure has a bug, or ran out of budget. No effect.
   * - `refused`: it was never sequenced. No effect.
   * - `unknown`: the server or its disk was lost under it. All of its effects, or none.
   */
  status: "rejected" | "failed" | "refused" | "unknown";
  /** Zero if none is known. */
  ts: bigint;
  /** Stable, for programs. */
  code: string;
  /** For people. */
  reason: string;
}

export type Row = Record<string, Value>;

export type Type = "bool" | "int64" | "float64" | "string" | "bytes";

export interface Application {
  tables: {
    name: string;
    columns: { name: string; type: Type; optional: boolean; default: Value }[];
    key: string[];
    ordered: boolean;
    indexes: { name: string; columns: string[]; unique: boolean }[];
  }[];
  procedures: {
    name: string;
    params: { name: string; type: Type | "any" }[];
    /** The last parameter stands for one argument or several. */
    variadic: boolean;
    readOnly: boolean;
    declaresKeys: boolean;
  }[];
}

export interface Stage {
  threads: number;
  /** One for each thread, or none if they are not pinned. */
  cores: number[];
  /** Lately, from 0 to 1. */
  busy: number;
  cpuSeconds: number;
  queue: bigint;
}

export interface Histogram {
  bounds: number[];
  /** Up to each bound from the one before; then the rest. */
  counts: bigint[];
  sum: number;
}

export interface ServerStatus {
  /** Every call up to here has been executed. */
  ts: bigint;
  /** The earliest state that can still be read. */
  oldestTs: bigint;
  role: string;
  versions: bigint;
  connections: number;
  autoBalance: boolean;
  gateway: Stage;
  sequencer: Stage;
  cc: Stage;
  execution: Stage;
  memoryBytes: bigint;
  memoryLimitBytes: bigint;
  memoryFull: boolean;
  watermarkLag: bigint;
  trials: { procedure: string; misses: bigint }[];
  calls: ({ procedure: string } & Record<Outcome["status"], bigint>)[];
  sequencedSeconds: Histogram;
  snapshotSeconds: Histogram;
  batchSizes: Histogram;
  /** Null if the data is in memory only. */
  storage: {
    checkpointTs: bigint;
    logBytes: bigint;
    checkpointing: boolean;
    log: Stage;
    syncSeconds: Histogram;
    failure: string;
  } | null;
  /** Null for a lone server. */
  cluster: {
    name: string;
    leader: string;
    trouble: string;
    lag: bigint;
    logBytes: bigint;
    servers: { address: string; lag: bigint }[];
  } | null;
}
