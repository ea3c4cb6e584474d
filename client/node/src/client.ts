import type { Application, Outcome, Row, ServerStatus } from "./answers.js";
import { Calls, notCommitted, type Resolve } from "./calls.js";
import { Connection } from "./connection.js";
import { Dialer, parseAddresses } from "./dialer.js";
import { streamPieces } from "./dump.js";
import { BohmError } from "./errors.js";
import { type Exchange, marker, Query } from "./exchange.js";
import type * as wire from "./generated/wire.js";
import {
  type CallOptions,
  checkCallOptions,
  checkDumpOptions,
  checkOptions,
  type DumpOptions,
  type Options,
  plainCall,
  type Settings,
  text,
} from "./options.js";
import { Packer } from "./packer.js";
import { buildRequest, readApplication, readStatus } from "./queries.js";
import type { Problem, Response } from "./response.js";
import type { Value } from "./value.js";

// `call` cannot wait for room, so it may go this far past the options' limits.
const extraCalls = 2 ** 20;
const extraBytes = 256 * 2 ** 20;

/**
 * One connection to a server, which is made again when it is lost. Calls take effect in the order
 * that they were made, unless they are `unordered`, and always get their outcomes in that order.
 * While nothing waits, it does not keep the process alive.
 */
export class Client {
  readonly #settings: Settings;
  readonly #dialer: Dialer;
  readonly #connection: Connection;
  readonly #dumps = new Set<Connection>();

  // The request that is being filled.
  readonly #packer: Packer;
  #resolves: Resolve[] = [];
  #packedBytes = 0;
  #packedIds = false;
  #flushIsDue = false;

  #heldCalls = 0;
  #heldBytes = 0;
  #waitingForRoom: (() => void)[] = [];

  private constructor(addresses: string, options: Options) {
    this.#settings = checkOptions(options);
    this.#dialer = new Dialer(parseAddresses(text("addresses", addresses)), this.#settings);
    this.#packer = new Packer(this.#settings.stale);
    this.#connection = new Connection(this.#dialer, this.#settings, (calls, bytes) =>
      this.#release(calls, bytes),
    );
  }

  /**
   * Connects to the first of "HOST:PORT[,HOST:PORT...]" that answers. Rejects with a
   * ConnectionError if none does.
   */
  static async connect(addresses: string, options: Options = {}): Promise<Client> {
    const client = new Client(addresses, options);
    await client.#connection.open();
    return client;
  }

  /**
   * The call leaves with all others of this turn of the event loop. Its arguments are copied now.
   *
   * A call that does not commit is an outcome. The promise rejects only where nothing was queued:
   * for an argument or an option that has no meaning, or with `queue_full`.
   */
  call(procedure: string, args: readonly Value[] = [], options?: CallOptions): Promise<Outcome> {
    return new Promise((resolve) => this.#queue(procedure, args, options, resolve));
  }

  /** Resolves once the client holds less than its options allow. A producer awaits it. */
  room(): Promise<void> {
    if (!this.#holds(0, 0)) return Promise.resolve();
    return new Promise((resolve) => this.#waitingForRoom.push(resolve));
  }

  /** Resolves once every call that was made before has its outcome. */
  wait(): Promise<void> {
    return new Promise((resolve) => this.#submit(marker(resolve)));
  }

  /** Ends the connection and any dump now, for good. A call that was sent is `unknown`. */
  close(): void {
    this.#connection.close();
    for (const dump of this.#dumps) dump.close();
  }

  /** The tables and procedures. Rejects with a BohmError if the server says no, or is lost. */
  describe(): Promise<Application> {
    return this.#ask((request) => (request.describe = true), readApplication);
  }

  /** What `bohm status` shows. Rejects as `describe` does. */
  status(): Promise<ServerStatus> {
    return this.#ask((request) => (request.status = true), readStatus);
  }

  /**
   * Every row of one snapshot, which has all calls made before the loop began. It has a connection
   * of its own, so the loop may take its time, await calls, or stop early.
   */
  async *dump(table: string, options: DumpOptions = {}): AsyncGenerator<Row, void, undefined> {
    const { at } = checkDumpOptions(options);
    const frame = this.#request((request) => {
      request._initDump().table = text("table", table);
      request.past = at !== undefined;
      request.at = at ?? 0n;
    });
    await this.wait();

    // One that has ended says why, and has nothing to hold up.
    const connection = this.#connection.ended
      ? this.#connection
      : new Connection(this.#dialer.fork(), this.#settings, () => undefined);
    this.#dumps.add(connection);
    try {
      for await (const piece of streamPieces(connection, frame)) for (const row of piece) yield row;
    } finally {
      this.#dumps.delete(connection);
      connection.close();
    }
  }

  #queue(
    procedure: string,
    args: unknown,
    options: CallOptions | undefined,
    resolve: Resolve,
  ): void {
    if (typeof procedure !== "string") throw new TypeError("the procedure's name must be a string");
    if (!Array.isArray(args)) throw new TypeError("a call's arguments must be in an array");
    const settings = options === undefined ? plainCall : checkCallOptions(options);
    this.#checkRoom();
    if (!this.#packer.suits(settings)) this.#flush();

    let bytes;
    try {
      bytes = this.#packer.add(procedure, args, settings);
    } catch (error) {
      if (!(error instanceof BohmError)) throw error;
      this.#refuseInTurn({ code: error.code, reason: error.message }, resolve);
      return;
    }
    this.#resolves.push(resolve);
    this.#packedIds = settings.id !== "";
    this.#packedBytes += bytes;
    this.#heldBytes += bytes;
    ++this.#heldCalls;

    if (this.#packer.full) this.#flush();
    else if (!this.#flushIsDue) this.#flushSoon();
  }

  #refuseInTurn(problem: Problem, resolve: Resolve): void {
    ++this.#heldCalls;
    this.#submit(
      marker(() => {
        resolve(notCommitted("refused", problem));
        this.#release(1, 0);
      }),
    );
  }

  #flushSoon(): void {
    this.#flushIsDue = true;
    setImmediate(() => {
      this.#flushIsDue = false;
      this.#flush();
    });
  }

  #flush(): void {
    if (this.#resolves.length === 0) return;
    const frame = this.#packer.seal();
    const calls = new Calls(
      frame,
      this.#resolves,
      this.#packedBytes,
      this.#packedIds,
      this.#connection,
    );
    this.#resolves = [];
    this.#packedBytes = 0;
    this.#connection.submit(calls);
  }

  #submit(exchange: Exchange): void {
    this.#flush();
    this.#connection.submit(exchange);
  }

  #request(fill: (request: wire.Request) => void): Buffer {
    return buildRequest((request) => {
      request.stale = this.#settings.stale;
      fill(request);
    });
  }

  #ask<T>(fill: (request: wire.Request) => void, read: (response: Response) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#checkRoom();
      let answer: T;
      const take = (response: Response): void => {
        if (response.more) throw new Error("it has more than one answer");
        answer = read(response);
      };
      ++this.#heldCalls;
      this.#submit(
        new Query(this.#request(fill), take, (failure) => {
          this.#release(1, 0);
          if (failure) reject(failure);
          else resolve(answer);
        }),
      );
    });
  }

  #holds(moreCalls: number, moreBytes: number): boolean {
    const { maxHeldCalls, maxHeldBytes } = this.#settings;
    return (
      this.#heldCalls >= maxHeldCalls + moreCalls || this.#heldBytes >= maxHeldBytes + moreBytes
    );
  }

  #checkRoom(): void {
    if (this.#holds(extraCalls, extraBytes)) {
      throw new BohmError(
        "queue_full",
        "more calls wait than the client may hold; await room() before each",
      );
    }
  }

  #release(calls: number, bytes: number): void {
    this.#heldCalls -= calls;
    this.#heldBytes -= bytes;
    if (this.#waitingForRoom.length === 0 || this.#holds(0, 0)) return;
    for (const resolve of this.#waitingForRoom.splice(0)) resolve();
  }
}
