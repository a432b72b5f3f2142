/** Answers a request of `node:http` through a socket that is connected to nothing. */

import { type ClientRequest, STATUS_CODES } from "node:http";
import { Duplex } from "node:stream";
import { setImmediate } from "node:timers/promises";

import { pairs } from "../readable.js";
import type { Answer } from "./answer.js";
import { type Change, exchange } from "./exchange.js";
import { type Reply, streamTransport } from "./streams.js";

/** Node's own parser reads the reply, so the caller gets the events and errors of a real one. */
export function answerRequest(
  request: ClientRequest,
  answer: Answer,
  send: (change: Change, signal: AbortSignal) => Promise<Reply>,
): void {
  const closing = new AbortController();
  const transport = streamTransport(closing.signal, (change) => send(change, closing.signal));
  const socket = new Unconnected(wire(() => exchange(answer, transport)));
  socket.on("close", () => {
    closing.abort();
  });
  socket.setTimeout((request as { timeout?: number }).timeout);
  // It has all of a socket that Node and its callers use.
  request.onSocket(socket as never);
}

async function* wire(reply: () => Promise<Reply>): AsyncGenerator<string | Uint8Array, void> {
  const { statusCode, headers, body } = await reply();
  const isChunked = !("content-length" in headers);
  const framing = { connection: "close", "transfer-encoding": isChunked ? "chunked" : [] };
  const lines = pairs({ ...headers, ...framing }).map(([name, value]) => `${name}: ${value}\r\n`);
  yield `HTTP/1.1 ${String(statusCode)} ${STATUS_CODES[statusCode] ?? ""}\r\n${lines.join("")}\r\n`;
  try {
    for await (const chunk of body as AsyncIterable<Buffer>) {
      const [before, after] = isChunked ? [`${chunk.length.toString(16)}\r\n`, "\r\n"] : ["", ""];
      yield Buffer.concat([Buffer.from(before), chunk, Buffer.from(after)]);
    }
  } catch {
    // The parser finds the body unfinished.
    return;
  }
  if (isChunked) yield "0\r\n\r\n";
}

class Unconnected extends Duplex {
  #idle: NodeJS.Timeout | undefined;

  constructor(private readonly incoming: AsyncGenerator<string | Uint8Array, void>) {
    super({ allowHalfOpen: false });
    this.on("close", () => this.setTimeout(0));
  }

  override _read(): void {
    // A turn of the event loop apart, as from a network, so that the caller sees each part.
    void Promise.all([this.incoming.next(), setImmediate()]).then(
      ([{ value }]) => {
        this.#idle?.refresh();
        this.push(value ?? null);
      },
      (error: unknown) => this.destroy(error as Error),
    );
  }

  override _write(_chunk: unknown, _encoding: unknown, done: () => void): void {
    done();
  }

  setTimeout(ms: number | undefined, listener?: () => void): this {
    clearTimeout(this.#idle);
    this.#idle = ms ? setTimeout(() => this.emit("timeout"), ms).unref() : undefined;
    return ms && listener ? this.once("timeout", listener) : this;
  }

  setNoDelay = (): this => this;
  setKeepAlive = (): this => this;
  ref = (): this => this;
  unref = (): this => this;
}
