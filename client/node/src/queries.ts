// The requests other than calls, and their answers, through the code that capnp-es generates.
import { Message } from "capnp-es";

import type { Application, Histogram, ServerStatus, Stage } from "./answers.js";
import * as wire from "./generated/wire.js";
import { finite, named, type Response } from "./response.js";
import type { Value } from "./value.js";

export function buildRequest(fill: (request: wire.Request) => void): Buffer {
  const message = new Message();
  fill(message.initRoot(wire.Request));
  return Buffer.from(message.toArrayBuffer());
}

const types = ["any", "bool", "int64", "float64", "string", "bytes"] as const;

export function readApplication(response: Response): Application {
  const { tables, procedures } = response.generated(wire.Response.APPLICATION).application;
  return {
    tables: tables.map((table) => ({
      name: table.name,
      columns: table.columns.map((column) => {
        const type = named(types, column.type, "a type");
        if (type === "any") throw new Error("a column has no type");
        const { name, optional } = column;
        return { name, type, optional, default: readDefault(column.default) };
      }),
      key: table.key.toArray(),
      ordered: table.ordered,
      indexes: table.indexes.map(({ name, columns, unique }) => ({
        name,
        columns: columns.toArray(),
        unique,
      })),
    })),
    procedures: procedures.map(({ name, params, variadic, readOnly, declaresKeys }) => ({
      name,
      params: params.map((param) => ({
        name: param.name,
        type: named(types, param.type, "a type"),
      })),
      variadic,
      readOnly,
      declaresKeys,
    })),
  };
}

function readDefault(value: wire.Value): Value {
  if (value._isNull) return null;
  if (value._isBool) return value.bool;
  if (value._isInt64) return value.int64;
  if (value._isFloat64) return finite(value.float64);
  if (value._isString) return value.string;
  if (value._isBytes) return value.bytes.toUint8Array().slice();
  throw new Error("a default is of a kind that no column has");
}

export function readStatus(response: Response): ServerStatus {
  const { status } = response.generated(wire.Response.STATUS);
  return {
    ts: status.ts,
    oldestTs: status.oldestTs,
    role: status.role,
    versions: status.versions,
    connections: status.connections,
    autoBalance: status.autoBalance,
    gateway: readStage(status.gateway),
    sequencer: readStage(status.sequencer),
    cc: readStage(status.cc),
    execution: readStage(status.execution),
    memoryBytes: status.memoryBytes,
    memoryLimitBytes: status.memoryLimitBytes,
    memoryFull: status.memoryFull,
    watermarkLag: status.watermarkLag,
    trials: status.trials.map(({ procedure, misses }) => ({ procedure, misses })),
    calls: status.calls.map(({ procedure, committed, rejected, failed, refused, unknown }) => {
      return { procedure, committed, rejected, failed, refused, unknown };
    }),
    sequencedSeconds: readHistogram(status.sequencedSeconds),
    snapshotSeconds: readHistogram(status.snapshotSeconds),
    batchSizes: readHistogram(status.batchSizes),
    storage: status._hasStorage() ? readStorage(status.storage) : null,
    cluster: status._hasCluster() ? readCluster(status.cluster) : null,
  };
}

function readStage({ threads, cores, busy, cpuSeconds, queue }: wire.Status_Stage): Stage {
  return {
    threads,
    cores: cores.toArray(),
    busy: finite(busy),
    cpuSeconds: finite(cpuSeconds),
    queue,
  };
}

function readHistogram(histogram: wire.Status_Histogram): Histogram {
  const bounds = histogram.bounds.map(finite);
  const given = histogram.counts.toArray();
  const counts = given.length > 0 ? given : Array<bigint>(bounds.length + 1).fill(0n);
  if (counts.length !== bounds.length + 1) throw new Error("a histogram is malformed");
  return { bounds, counts, sum: finite(histogram.sum) };
}

function readStorage(storage: wire.Status_Storage): ServerStatus["storage"] {
  const { checkpointTs, logBytes, checkpointing, failure } = storage;
  const [log, syncSeconds] = [readStage(storage.log), readHistogram(storage.syncSeconds)];
  return { checkpointTs, logBytes, checkpointing, log, syncSeconds, failure };
}

function readCluster(cluster: wire.Status_Cluster): ServerStatus["cluster"] {
  const { name, leader, trouble, lag, logBytes } = cluster;
  const servers = cluster.servers.map((server) => ({ address: server.address, lag: server.lag }));
  return { name, leader, trouble, lag, logBytes, servers };
}
