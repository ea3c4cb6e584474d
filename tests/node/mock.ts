// A server that does what a test tells it to.
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import type { TestContext } from "node:test";

import { Message } from "capnp-es";

import * as wire from "#wire";

export function response(fill: (response: wire.Response) => void, more = false): Buffer {
  const message = new Message();
  const root = message.initRoot(wire.Response);
  root.more = more;
  fill(root);
  return Buffer.from(message.toArrayBuffer());
}

export function error(code: string, leader = ""): Buffer {
  return response((root) =>
    Object.assign(root._initError(), { code, reason: `it is ${code}`, leader }),
  );
}

/** Each is "committed", or the code of a refusal. */
export function outcomes(kinds: string[], more = false): Buffer {
  return response((root) => {
    root._initOutcomes(kinds.length).forEach((outcome, at) => {
      if (kinds[at] === "committed")
        Object.assign(outcome, { status: wire.Outcome.Kind.COMMITTED, ts: 1n });
      else outcome._initProblem().code = kinds[at] ?? "";
    });
  }, more);
}

export function rows(ids: bigint[], more = false): Buffer {
  return response((root) => {
    const piece = root._initRows();
    piece._initColumns(1).set(0, "id");
    const list = piece._initRows(ids.length);
    ids.forEach((id, at) => {
      const values = new Message().initRoot(wire.Call)._initArgs(1);
      values.get(0).int64 = id;
      list.set(at, values);
    });
  }, more);
}

/** `connection` counts from 0. */
export type Script = (request: wire.Request, socket: Socket, connection: number) => void;

/** Answers as a healthy server would. */
export const serve: Script = (request, socket) => {
  if (request._isCalls) socket.write(outcomes(request.calls.map(() => "committed")));
  else if (request._isAuthenticate) socket.write(response((root) => (root.authenticated = true)));
  else if (request._isDump) socket.write(rows([1n]));
  else socket.write(response((root) => root._initApplication()));
};

/** Does that to the first connection's first request, and serves later connections. */
export function atFirst(act: (socket: Socket) => void): Script {
  let acted = false;
  return (request, socket, connection) => {
    if (connection > 0) serve(request, socket, connection);
    else if (!acted) act(socket);
    acted = true;
  };
}

export class Mock {
  address = "";
  readonly sockets: Socket[] = [];

  /** For each connection, its requests: the procedures of calls, or else the request's name. */
  readonly heard: string[][] = [];

  static async start(t: TestContext, script: Script): Promise<Mock> {
    const mock = new Mock();
    const server = createServer({ noDelay: true }, (socket) => mock.#accept(socket, script));
    await once(server.listen(0, "127.0.0.1"), "listening");
    mock.address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    t.after(() => {
      server.close();
      for (const socket of mock.sockets) socket.destroy();
    });
    return mock;
  }

  #accept(socket: Socket, script: Script): void {
    const connection = this.sockets.push(socket) - 1;
    const heard: string[] = [];
    this.heard.push(heard);
    let input = Buffer.alloc(0);
    socket.on("error", () => undefined); // The client may leave at any time.
    socket.on("data", (chunk) => {
      input = Buffer.concat([input, chunk]);
      // The client's frames have one segment.
      for (
        let bytes;
        input.length >= 8 && input.length >= (bytes = 8 + 8 * input.readUInt32LE(4));
      ) {
        const request = new Message(input.subarray(0, bytes), false).getRoot(wire.Request);
        input = input.subarray(bytes);
        heard.push(nameOf(request));
        if (socket.writable) script(request, socket, connection);
      }
    });
  }
}

function nameOf(request: wire.Request): string {
  if (request._isCalls) return request.calls.map((call) => call.procedure).join(" ");
  const names = Object.entries(wire.Request_Which);
  return names.find(([, which]) => which === request.which())?.[0] ?? "";
}
