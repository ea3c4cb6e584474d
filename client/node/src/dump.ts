// Turns the pieces of a dump into rows, as fast as they are wanted.
import type { Row } from "./answers.js";
import type { Connection } from "./connection.js";
import type { BohmError } from "./errors.js";
import { Query } from "./exchange.js";
import { Queue } from "./queue.js";

/** It stops reading `connection` while a piece waits, so that must serve nothing else. */
export async function* streamPieces(
  connection: Connection,
  request: Buffer,
): AsyncGenerator<Row[]> {
  const pieces = new Queue<Row[]>();
  let end: { failure: BohmError | undefined } | undefined;
  let wake = (): void => undefined;

  connection.submit(
    new Query(
      request,
      (response) => {
        pieces.push(response.rows());
        connection.setReading(false);
        wake();
      },
      (failure) => {
        end = { failure };
        wake();
      },
    ),
  );

  for (;;) {
    const piece = pieces.shift();
    if (piece !== undefined) {
      yield piece;
    } else if (end === undefined) {
      connection.setReading(true);
      await new Promise<void>((resolve) => (wake = resolve));
    } else if (end.failure === undefined) {
      return;
    } else {
      throw end.failure;
    }
  }
}
