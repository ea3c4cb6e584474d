/** Something could not be done. A call that does not commit is an Outcome, never one of these. */
export class BohmError extends Error {
  override name = "BohmError";

  /** Stable, for programs. */
  readonly code: string;

  constructor(code: string, reason: string) {
    super(reason);
    this.code = code;
  }
}

/** No server could be reached, or the connection has ended. */
export class ConnectionError extends BohmError {
  override name = "ConnectionError";
}

export function messageOf(error: unknown): string {
  // Node gives one of these, with no message, for a host that has several addresses.
  if (error instanceof AggregateError) return error.errors.map(messageOf).join(", ");
  return error instanceof Error ? error.message.trim() : String(error);
}
