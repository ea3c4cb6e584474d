// Decides which server to try next, and for how long.
import { connect as connectTcp, isIP, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";

import { ConnectionError, messageOf } from "./errors.js";
import type { Settings } from "./options.js";

const [firstPauseMs, longestPauseMs] = [5, 250];
const keepAliveMs = 20_000; // Node then probes ten times, a second apart.

interface Address {
  readonly name: string;
  readonly host: string;
  readonly port: number;
}

function parseAddress(name: string): Address | undefined {
  const [, ipv6, other, digits] =
    /^(?:\[([\w:.%-]{1,99})\]|([\w.-]{1,253})):(\d{1,5})$/.exec(name) ?? [];
  const [host, port] = [ipv6 ?? other, Number(digits)];
  return host !== undefined && port <= 65535 ? { name, host, port } : undefined;
}

export function parseAddresses(list: string): Address[] {
  return list.split(",").map((item) => {
    const address = parseAddress(item.trim());
    if (address !== undefined) return address;
    throw new TypeError(
      `bad server address ${JSON.stringify(item)}: an address is HOST:PORT, such as ` +
        "127.0.0.1:7411 or [::1]:7411",
    );
  });
}

export class Dialer {
  readonly #settings: Settings;
  readonly #cancelled = new AbortController();
  readonly #addresses: readonly Address[];
  #last: Address | undefined; // The one that was reached last. It may be a leader outside the list.
  #preferred: Address | undefined; // For the next round alone.
  #followsLeader = false;

  // Since a server last answered: when the search began, and how it has gone.
  #searchStart: number | undefined;
  #pauseMs = 0;
  #redirects = 0;

  constructor(addresses: readonly Address[], settings: Settings) {
    this.#addresses = addresses;
    this.#settings = settings;
  }

  /** The server that was reached last. */
  get address(): string {
    return this.#last?.name ?? "";
  }

  get hasAlternatives(): boolean {
    return this.#addresses.length > 1 || this.#followsLeader;
  }

  /** Another, for a second connection to the same server. */
  fork(): Dialer {
    const dialer = new Dialer(this.#addresses, this.#settings);
    dialer.#preferred = this.#preferred ?? this.#last;
    return dialer;
  }

  cancel(): void {
    this.#cancelled.abort();
  }

  startAfresh(): void {
    this.#searchStart = undefined;
    this.#pauseMs = this.#redirects = 0;
  }

  /** Time on a connection that might have answered is not part of the search. */
  excuse(ms: number): void {
    if (this.#searchStart !== undefined) this.#searchStart += ms;
  }

  preferLast(): void {
    this.#preferred = this.#last;
  }

  /** What is no address is ignored. */
  preferLeader(leader: string): void {
    this.#preferred = parseAddress(leader);
    if (this.#preferred === undefined) return;
    this.#followsLeader = true;
    if (this.#redirects++ === 0) this.#pauseMs = 0;
  }

  /** Goes round the addresses once. */
  dial(): Promise<Socket> {
    return this.#tryEach(this.#settings.connectTimeoutMs);
  }

  /** Goes round them, with growing pauses, until the reconnect timeout is spent. */
  async redial(): Promise<Socket> {
    const { connectTimeoutMs, reconnectTimeoutMs } = this.#settings;
    const { signal } = this.#cancelled;
    const deadline = (this.#searchStart ??= performance.now()) + reconnectTimeoutMs;
    const leftMs = (): number => deadline - performance.now();

    let failure = "no server stays to answer";
    while (leftMs() > 0) {
      if (this.#pauseMs > 0) await sleep(Math.min(this.#pauseMs, leftMs()), null, { signal });
      this.#pauseMs = Math.min(Math.max(2 * this.#pauseMs, firstPauseMs), longestPauseMs);
      try {
        // An address that is silent must leave time for the others.
        const shareMs = leftMs() / this.#round().length;
        return await this.#tryEach(Math.min(connectTimeoutMs, Math.max(shareMs, longestPauseMs)));
      } catch (error) {
        signal.throwIfAborted();
        failure = messageOf(error);
      }
    }
    throw new ConnectionError("unreachable", `after ${reconnectTimeoutMs} ms, ${failure}`);
  }

  // The preferred one, then the list from after the last one, which comes at the end.
  #round(): Address[] {
    const list = this.#addresses;
    const next = list.findIndex(({ name }) => name === this.#last?.name) + 1;
    const round = [this.#preferred, ...list.slice(next), ...list.slice(0, next), this.#last];
    const named = round
      .filter((each) => each !== undefined)
      .map((each) => [each.name, each] as const);
    return [...new Map(named).values()];
  }

  async #tryEach(timeoutMs: number): Promise<Socket> {
    const round = this.#round();
    this.#preferred = undefined;
    const failures: string[] = [];
    for (const address of round) {
      this.#cancelled.signal.throwIfAborted();
      try {
        const socket = await this.#connect(address, Math.ceil(timeoutMs));
        this.#last = address;
        return socket;
      } catch (error) {
        failures.push(`${address.name} (${messageOf(error)})`);
      }
    }
    throw new ConnectionError("unreachable", `cannot reach ${failures.join(" or ")}`);
  }

  #connect({ host, port }: Address, timeoutMs: number): Promise<Socket> {
    const { tls } = this.#settings;
    const { signal } = this.#cancelled;
    const target = { host, port, autoSelectFamily: true };
    const socket = tls
      ? connectTls({
          ...target,
          ...(tls === true ? {} : { ca: Buffer.from(tls.ca) }),
          ...(isIP(host) === 0 ? { servername: host } : {}),
          rejectUnauthorized: true, // Whatever NODE_TLS_REJECT_UNAUTHORIZED says.
        })
      : connectTcp(target);

    return new Promise((resolve, reject) => {
      const stopWaiting = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", abort);
      };
      const fail = (error: Error): void => {
        stopWaiting();
        socket.destroy();
        reject(error);
      };
      const abort = (): void => fail(new Error("the client was closed"));
      const timer = setTimeout(() => fail(new Error(`no answer in ${timeoutMs} ms`)), timeoutMs);
      signal.addEventListener("abort", abort);
      socket.on("error", fail).once(tls ? "secureConnect" : "connect", () => {
        stopWaiting();
        resolve(socket.off("error", fail).setNoDelay().setKeepAlive(true, keepAliveMs));
      });
    });
  }
}
