// Sends exchanges in order, matches responses to them, and finds a server again when one is lost.
import type { Socket } from "node:net";

import type { Ledger } from "./calls.js";
import type { Dialer } from "./dialer.js";
import { messageOf } from "./errors.js";
import type { Exchange } from "./exchange.js";
import { Link } from "./link.js";
import type { Settings } from "./options.js";
import { Queue } from "./queue.js";
import type { Problem, Response, ServerError } from "./response.js";

export class Connection implements Ledger {
  holdingBack = false;
  stopping = false;

  readonly #dialer: Dialer;
  readonly #settings: Settings;
  readonly #released: (calls: number, bytes: number) => void;

  readonly #unfinished = new Queue<Exchange>();
  #unsent = new Queue<Exchange>();
  #sent = new Queue<Exchange>(); // On this link, and the last response has yet to come.
  #heldBack: Exchange[] = []; // Answered on this link, but to be asked again.

  #link: Link | undefined;
  #dialing = false;
  #parted = true; // No link has failed it: it has had none, or was closed while idle.
  #ended = false;
  #loss: Problem = { code: "connection_lost", reason: "" }; // How the last link ended.
  #refusal: Problem | undefined; // The last closing error, unless something was answered since.

  constructor(
    dialer: Dialer,
    settings: Settings,
    released: (calls: number, bytes: number) => void,
  ) {
    this.#dialer = dialer;
    this.#settings = settings;
    this.#released = released;
  }

  get reconnects(): boolean {
    return this.#settings.reconnectTimeoutMs > 0;
  }

  get ended(): boolean {
    return this.#ended;
  }

  release(calls: number, bytes: number): void {
    if (calls > 0 && this.#link !== undefined) this.#progress();
    this.#released(calls, bytes);
  }

  /** Throws if no server answers. Without this, it connects when it has something to send. */
  async open(): Promise<void> {
    this.#adopt(await this.#dialer.dial());
    this.#advance();
  }

  submit(exchange: Exchange): void {
    this.#unfinished.push(exchange);
    if (!exchange.settled) this.#unsent.push(exchange);
    this.#advance();
  }

  setReading(reading: boolean): void {
    this.#link?.setReading(reading);
  }

  close(): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#refusal = undefined;
    this.#dialer.cancel();
    this.#drop({ code: "connection_lost", reason: "the client was closed" }, false);
  }

  // Does whatever the state allows. Every event ends here.
  #advance(): void {
    const link = this.#link;
    if (this.#ended) {
      const refusal = this.#refusal ?? { code: "not_sent", reason: this.#loss.reason };
      const loss = this.#refusal ?? this.#loss;
      for (let exchange; (exchange = this.#unsent.shift());) exchange.giveUp(refusal, loss);
    } else if (link === undefined) {
      if (this.#unsent.first !== undefined && !this.#dialing) void this.#reconnect();
    } else if (!this.stopping) {
      for (let exchange; link.writable && (exchange = this.#unsent.shift());) {
        this.#sent.push(exchange);
        link.write(exchange.frame);
      }
    } else if (this.#sent.first === undefined) {
      this.#lose("connection_lost", "the server is stopping");
      return;
    }

    while (this.#unfinished.first?.settled) this.#unfinished.shift()?.finish();

    const watches = this.#sent.first?.hasHeartbeat === true && this.#dialer.hasAlternatives;
    link?.watchSilence(watches ? this.#settings.silenceTimeoutMs : 0);
    link?.setKeepsProcessAlive(this.#unfinished.first !== undefined);
  }

  #take(response: Response): void {
    const exchange = this.#sent.first;
    if (exchange === undefined) throw new Error("nothing was asked");
    if (response.error) exchange.refuse(response.error);
    else exchange.take(response);

    if (!response.more) {
      this.#sent.shift();
      if (exchange.settled) this.#progress();
      else this.#heldBack.push(exchange);
    }
    this.#advance();
  }

  #progress(): void {
    if (this.holdingBack) return;
    this.#refusal = undefined;
    this.#dialer.startAfresh();
  }

  #turnedAway({ code, reason, leader }: ServerError, final: boolean): void {
    this.#refusal = { code, reason };
    this.#ended = final;
    if (code === "not_leader") this.#dialer.preferLeader(leader);
    if (code === "idle") {
      this.#dialer.preferLast();
      this.#parted = this.#sent.first === undefined;
      if (this.#parted) this.#refusal = undefined;
    }
    this.#drop({ code, reason }, true);
  }

  #lose(code: string, cause: string): void {
    if (code === "bad_response") {
      this.#ended = true;
      this.#refusal = undefined;
    }
    this.#drop({ code, reason: `lost the connection to ${this.#dialer.address}: ${cause}` }, false);
  }

  #drop(loss: Problem, ranNothing: boolean): void {
    this.#link?.destroy();
    this.#link = undefined;
    this.#loss = loss;

    const taken = [...this.#heldBack, ...this.#sent].filter(({ settled }) => !settled);
    for (const exchange of taken) exchange.takeBack(loss, ranNothing);
    this.holdingBack = this.stopping = false;
    this.#heldBack = [];
    this.#sent = new Queue();
    this.#unsent = new Queue();
    for (const exchange of this.#unfinished) if (!exchange.settled) this.#unsent.push(exchange);

    // Whatever is asked next has the whole reconnect timeout, however long from now.
    if (this.#unsent.first === undefined) this.#dialer.startAfresh();
    this.#advance();
  }

  async #reconnect(): Promise<void> {
    this.#dialing = true;
    try {
      const once = this.#parted && !this.reconnects;
      this.#adopt(await (once ? this.#dialer.dial() : this.#dialer.redial()));
    } catch (error) {
      if (!this.#ended) {
        const reason = [this.#loss.reason, messageOf(error)].filter(Boolean).join("; ");
        this.#loss = { code: "connection_lost", reason };
      }
      this.#ended = true;
    }
    this.#dialing = false;
    this.#advance();
  }

  #adopt(socket: Socket): void {
    if (this.#ended) {
      socket.destroy();
      return;
    }
    const { token, silenceTimeoutMs } = this.#settings;
    const link: Link = new Link(socket, token, {
      response: (response) => this.#take(response),
      turnedAway: (error, final) => this.#turnedAway(error, final),
      writable: () => this.#advance(),
      silent: () => this.#lose("connection_lost", `it said nothing for ${silenceTimeoutMs} ms`),
      lost: (code, cause) => {
        this.#dialer.excuse(performance.now() - link.opened);
        this.#lose(code, cause);
      },
    });
    this.#link = link;
    this.#parted = false;
  }
}
