// One socket to one server, from its greeting to its end.
import type { Socket } from "node:net";

import { messageOf } from "./errors.js";
import { Framer } from "./framing.js";
import * as wire from "./generated/wire.js";
import { buildRequest } from "./queries.js";
import { Response, type ServerError } from "./response.js";

// After one of these the server closes, and has run nothing that it has not answered.
const closingErrors = new Map<string, "passing" | "final">([
  ["idle", "passing"],
  ["too_many_connections", "passing"],
  ["not_leader", "passing"],
  ["no_leader", "passing"],
  ["bad_frame", "final"],
  ["unauthenticated", "final"],
  ["tls_required", "final"],
]);

/** None of these is called after `destroy`. */
export interface LinkEvents {
  /** Throws if the response breaks the protocol. */
  response(response: Response): void;
  turnedAway(error: ServerError, final: boolean): void;
  writable(): void;
  silent(): void;
  lost(code: "connection_lost" | "bad_response", cause: string): void;
}

// A server that closes with requests unread resets the connection, and Node would destroy the socket
// at the next write, with the server's last answers still in it. So such a write never completes,
// and it is the reading that ends the connection.
function outliveResets(socket: Socket): void {
  type Done = (error?: NodeJS.ErrnoException | null) => void;
  const unlessReset =
    (done: Done): Done =>
    (error) => {
      if (error?.code !== "EPIPE" && error?.code !== "ECONNRESET") done(error);
    };
  const [write, writev] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, done) => write(chunk, encoding, unlessReset(done));
  if (writev) socket._writev = (chunks, done) => writev(chunks, unlessReset(done));
}

export class Link {
  readonly opened = performance.now();
  readonly #socket: Socket;
  readonly #events: LinkEvents;
  readonly #framer = new Framer();
  #authenticating = false;
  #destroyed = false;
  #silence: NodeJS.Timeout | undefined;
  #heard = false; // Since the timer last ran out.

  constructor(socket: Socket, token: string, events: LinkEvents) {
    this.#socket = socket;
    this.#events = events;
    outliveResets(socket);
    const lose = (cause: string): void => {
      if (!this.#destroyed) events.lost("connection_lost", cause);
    };
    socket
      .on("data", (chunk: Buffer) => this.#receive(chunk))
      .on("drain", () => events.writable())
      .on("error", (error) => lose(messageOf(error)))
      .on("end", () => lose("the server closed it"))
      .on("close", () => lose("it was closed"));
    if (token !== "") {
      this.#authenticating = true;
      this.write(buildRequest((request) => (request.authenticate = token)));
    }
  }

  /** What is kept back meanwhile is in no doubt if the connection is lost. */
  get writable(): boolean {
    return !this.#socket.writableNeedDrain;
  }

  write(frame: Buffer): void {
    this.#socket.write(frame);
  }

  setReading(reading: boolean): void {
    if (reading) this.#socket.resume();
    else this.#socket.pause();
  }

  setKeepsProcessAlive(keeps: boolean): void {
    if (keeps) this.#socket.ref();
    else this.#socket.unref();
  }

  /** Reports `ms` without a byte, counted from when it began to watch. Zero stops watching. */
  watchSilence(ms: number): void {
    if (ms === 0) {
      clearTimeout(this.#silence);
      this.#silence = undefined;
      return;
    }
    this.#silence ??= setTimeout(() => {
      // If this process was the one that stalled, bytes are waiting. They are read before this runs.
      this.#heard = false;
      setImmediate(() => {
        if (!this.#heard && this.#silence !== undefined) this.#events.silent();
      });
    }, ms);
  }

  destroy(): void {
    this.#destroyed = true;
    this.watchSilence(0);
    this.#socket.destroy();
  }

  #receive(chunk: Buffer): void {
    this.#heard = true;
    this.#silence?.refresh();
    try {
      this.#framer.add(chunk);
      for (let frame; !this.#destroyed && (frame = this.#framer.next());) {
        this.#take(new Response(frame));
      }
    } catch (error) {
      this.#events.lost("bad_response", `its answer broke the protocol: ${messageOf(error)}`);
    }
  }

  #take(response: Response): void {
    const { error } = response;
    if (error !== undefined && closingErrors.has(error.code)) {
      this.#events.turnedAway(error, closingErrors.get(error.code) === "final");
    } else if (this.#authenticating) {
      // After any other error the server goes on, and tells each request what that means for it.
      if (error === undefined) response.expect(wire.Response.AUTHENTICATED);
      this.#authenticating = false;
    } else {
      this.#events.response(response);
    }
  }
}
