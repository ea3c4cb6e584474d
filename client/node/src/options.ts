// Options are checked as they run, since a misspelt `tls` or `id` must not pass for an absent one.

export interface Options {
  /** A token's secret. Empty for none. */
  token?: string | undefined;

  /** `true` trusts Node's authorities, and `ca` (PEM) only those. The name is always checked. */
  tls?: boolean | { ca: string | Uint8Array } | undefined;

  /** Lets a follower serve reads, from the state that it has reached. */
  stale?: boolean | undefined;

  /** For each address. 5,000 by default. */
  connectTimeoutMs?: number | undefined;

  /**
   * How long calls wait for a server once the connection is lost. After that the client has ended
   * for good, so that no call takes effect after a gap. 10,000 by default.
   */
  reconnectTimeoutMs?: number | undefined;

  /**
   * With several addresses, or after being sent to a leader: how long calls wait without a byte
   * before the connection counts as lost. 5,000 by default, and zero for ever.
   */
  silenceTimeoutMs?: number | undefined;

  /** `room()` waits while this many calls lack an outcome. 65,536 by default. */
  maxHeldCalls?: number | undefined;

  /** Likewise for their bytes. 32 MiB by default. */
  maxHeldBytes?: number | undefined;
}

export interface DumpOptions {
  /** Reads the state just after this transaction. */
  at?: bigint | number | undefined;
}

export interface CallOptions extends DumpOptions {
  /**
   * Unless it is empty, the call takes effect once however often it is sent, and the client sends
   * it again after a lost connection. At most 256 bytes, and unique among all clients.
   */
  id?: string | undefined;

  /** Later calls may take effect before this one, which makes a call by trial run cheaper. */
  unordered?: boolean | undefined;
}

export type Settings = { readonly [Name in keyof Options]-?: NonNullable<Options[Name]> };

export interface CallSettings {
  readonly id: string;
  readonly at: bigint | undefined;
  readonly unordered: boolean;
}

const maxTimerMs = 2 ** 31 - 1;

export function checkOptions(options: Options): Settings {
  const settings = {
    token: text("token", options.token ?? "").trim(),
    tls: tls(options.tls ?? false),
    stale: flag("stale", options.stale ?? false),
    connectTimeoutMs: whole("connectTimeoutMs", options.connectTimeoutMs ?? 5000, 1, maxTimerMs),
    reconnectTimeoutMs: whole("reconnectTimeoutMs", options.reconnectTimeoutMs ?? 10000, 0),
    silenceTimeoutMs: whole("silenceTimeoutMs", options.silenceTimeoutMs ?? 5000, 0, maxTimerMs),
    maxHeldCalls: whole("maxHeldCalls", options.maxHeldCalls ?? 65536, 1),
    maxHeldBytes: whole("maxHeldBytes", options.maxHeldBytes ?? 32 << 20, 1),
  };
  checkNames(options, settings);
  return settings;
}

export const plainCall: CallSettings = { id: "", at: undefined, unordered: false };

export function checkCallOptions(options: CallOptions): CallSettings {
  checkNames(options, plainCall);
  if (options.id === "") throw new RangeError("id is empty: leave it out for a call with no id");
  return {
    id: text("id", options.id ?? ""),
    at: timestamp(options.at),
    unordered: flag("unordered", options.unordered ?? false),
  };
}

export function checkDumpOptions(options: DumpOptions): { at: bigint | undefined } {
  const settings = { at: timestamp(options.at) };
  checkNames(options, settings);
  return settings;
}

/** UTF-8 has no form for half a surrogate pair, and replacing it could make two keys one. */
export function text(what: string, value: unknown): string {
  if (typeof value !== "string") throw new TypeError(`${what} must be a string`);
  if (/\p{Surrogate}/u.test(value)) {
    throw new TypeError(`${what} holds half of a surrogate pair, which is not Unicode text`);
  }
  return value;
}

function checkNames(options: unknown, known: object): void {
  if (typeof options !== "object") throw new TypeError("options must be an object");
  for (const name in options) {
    if (!Object.hasOwn(known, name)) {
      const names = Object.keys(known).join(", ");
      throw new TypeError(`there is no option ${JSON.stringify(name)}; there are: ${names}`);
    }
  }
}

function flag(name: string, value: unknown): boolean {
  if (typeof value !== "boolean") throw new TypeError(`${name} must be true or false`);
  return value;
}

function whole(name: string, value: number, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new RangeError(`${name} must be a whole number from ${least} to ${most}`);
}

function timestamp(at: unknown): bigint | undefined {
  if (at === undefined) return undefined;
  const ts = typeof at === "number" && Number.isSafeInteger(at) ? BigInt(at) : at;
  if (typeof ts === "bigint" && BigInt.asUintN(64, ts) === ts) return ts;
  throw new RangeError("at must be a timestamp: a bigint or a safe integer, from 0 to 2^64 - 1");
}

function tls(value: unknown): Settings["tls"] {
  if (typeof value === "boolean") return value;
  checkNames(value, { ca: undefined });
  const { ca } = value as { ca?: unknown };
  // Node would fall back on its own authorities for an empty one, and ignore a file's name.
  const pem = ca instanceof Uint8Array ? Buffer.from(ca).toString() : ca;
  if (typeof pem === "string" && pem.includes("CERTIFICATE-----")) return { ca: pem };
  throw new TypeError("tls.ca must be the content of a PEM file with a certificate");
}
