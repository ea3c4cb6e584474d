// An exchange is one request, and whoever waits for its answer.
import { BohmError, ConnectionError } from "./errors.js";
import type { Problem, Response } from "./response.js";

export interface Exchange {
  readonly frame: Buffer;

  /** It needs nothing more from any server. */
  readonly settled: boolean;

  /** A server that lives says something every second or two until it has answered. */
  readonly hasHeartbeat: boolean;

  /** Takes a response other than an error. Throws if that breaks the protocol. */
  take(response: Response): void;

  /** The server has turned down what it had not answered, and goes on. */
  refuse(error: Problem): void;

  /**
   * It was sent on a connection that has ended. It settles, or gets ready to be sent again. With
   * `ranNothing`, the server has said that it ran nothing but what it answered.
   */
  takeBack(loss: Problem, ranNothing: boolean): void;

  /** It will not be sent again: `refusal` says why, and `loss` what became of an earlier attempt. */
  giveUp(refusal: Problem, loss: Problem): void;

  /** Once it is settled, and all before it have finished. */
  finish(): void;
}

/** Hands the answer to a request other than calls to `read`, piece by piece. */
export class Query implements Exchange {
  readonly hasHeartbeat = false;
  settled = false;
  #begun = false;
  #failure: BohmError | undefined;

  constructor(
    readonly frame: Buffer,
    private readonly read: (response: Response) => void,
    private readonly done: (failure: BohmError | undefined) => void,
  ) {}

  take(response: Response): void {
    this.read(response);
    this.#begun = true;
    this.settled = !response.more;
  }

  refuse({ code, reason }: Problem): void {
    this.#fail(new BohmError(code, reason));
  }

  takeBack(loss: Problem, ranNothing: boolean): void {
    if (this.#begun || !ranNothing) this.giveUp(loss);
  }

  giveUp({ code, reason }: Problem): void {
    this.#fail(new ConnectionError(code, reason));
  }

  finish(): void {
    this.done(this.#failure);
  }

  #fail(failure: BohmError): void {
    this.settled = true;
    this.#failure = failure;
  }
}

/** Sends nothing, and only keeps a place in the order. */
export function marker(finish: () => void): Exchange {
  const query = new Query(Buffer.alloc(0), () => undefined, finish);
  query.settled = true;
  return query;
}
