// The calls of one request: which have their outcomes, and what the others get after a loss.
import type { NotCommitted, Outcome } from "./answers.js";
import type { Exchange } from "./exchange.js";
import { keepLastCalls } from "./packer.js";
import { type Problem, readOutcome, type Response } from "./response.js";

export type Resolve = (outcome: Outcome) => void;

/** What the calls of one client have in common. */
export interface Ledger {
  /** Outcomes wait, because an earlier call is to be sent again. */
  holdingBack: boolean;

  /** The server has said that it is stopping, and another may be found. */
  stopping: boolean;

  readonly reconnects: boolean;

  /** Some calls have got their outcomes. */
  release(calls: number, bytes: number): void;
}

export function notCommitted(status: NotCommitted["status"], { code, reason }: Problem): Outcome {
  return { status, ts: 0n, code, reason };
}

// A server that turns a call away has mostly not looked for its id, and may have had another
// application at the time of the first attempt.
function coversEarlierAttempt(outcome: Outcome): boolean {
  if (outcome.status === "committed" || outcome.ts !== 0n) return true;
  return ["id_reused", "not_read_only", "no_such_state"].includes(outcome.code);
}

export class Calls implements Exchange {
  readonly hasHeartbeat = true;
  #delivered = 0;
  #withheld: Outcome[] = []; // Those of the next calls, which wait for their turn.
  #mayHaveRun = false; // On an earlier connection.

  constructor(
    readonly frame: Buffer,
    private readonly resolves: readonly Resolve[],
    private readonly bytes: number,
    private readonly hasIds: boolean,
    private readonly ledger: Ledger,
  ) {}

  // What is withheld of calls with ids is asked for again, so that it is still in order.
  get settled(): boolean {
    return (
      this.#unanswered === 0 &&
      !(this.hasIds && this.ledger.holdingBack && this.#withheld.length > 0)
    );
  }

  get #unanswered(): number {
    return this.resolves.length - this.#delivered - this.#withheld.length;
  }

  take(response: Response): void {
    const outcomes = response.outcomes();
    if (outcomes.count > this.#unanswered) throw new Error("there are more outcomes than calls");
    if (outcomes.count < this.#unanswered && !response.more) {
      throw new Error("there are fewer outcomes than calls");
    }
    const before = this.#delivered;
    try {
      for (let at = 0; at < outcomes.count; ++at) this.#take(readOutcome(outcomes.element(at)));
    } finally {
      this.ledger.release(this.#delivered - before, 0);
    }
  }

  refuse(error: Problem): void {
    const before = this.#delivered;
    while (this.#unanswered > 0) this.#take(notCommitted("refused", error));
    this.ledger.release(this.#delivered - before, 0);
  }

  takeBack(loss: Problem, ranNothing: boolean): void {
    if (this.hasIds) {
      this.#mayHaveRun ||= !ranNothing && this.#unanswered > 0;
      this.#mayHaveRun ||= this.#withheld.some(({ status }) => status !== "refused");
      this.#withheld = [];
    } else if (!ranNothing) {
      this.#settle("unknown", loss);
    }
    if (this.#unanswered > 0) keepLastCalls(this.frame, this.#unanswered);
  }

  giveUp(refusal: Problem, loss: Problem): void {
    if (this.#mayHaveRun) this.#settle("unknown", loss);
    else this.#settle("refused", refusal);
  }

  finish(): void {
    const before = this.#delivered;
    this.#deliverWithheld();
    this.ledger.release(this.#delivered - before, this.bytes);
  }

  #take(outcome: Outcome): void {
    const { ledger } = this;
    if (outcome.status === "refused" && outcome.code === "shutting_down" && ledger.reconnects) {
      ledger.stopping = true;
      ledger.holdingBack ||= this.hasIds;
    }
    if (ledger.holdingBack) {
      this.#withheld.push(outcome);
      return;
    }
    if (this.#withheld.length > 0) this.#deliverWithheld();
    if (this.#mayHaveRun && !coversEarlierAttempt(outcome)) outcome.status = "unknown";
    this.resolves[this.#delivered++]?.(outcome);
  }

  #deliverWithheld(): void {
    for (const outcome of this.#withheld.splice(0)) this.resolves[this.#delivered++]?.(outcome);
  }

  #settle(status: NotCommitted["status"], problem: Problem): void {
    while (this.#unanswered > 0) this.#withheld.push(notCommitted(status, problem));
  }
}
