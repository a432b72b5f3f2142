/** Answers in the terms of `fetch`. */

import { STATUS_CODES } from "node:http";

import { headerLines } from "../response.js";
import type { Breakdown, Transport } from "./exchange.js";

const BODILESS = [204, 205, 304];
const UNDICI_ERRORS = {
  timeout: ["HeadersTimeoutError", "UND_ERR_HEADERS_TIMEOUT", "Headers Timeout Error"],
  connection: ["SocketError", "UND_ERR_SOCKET", "other side closed"],
} as const;

export function undiciError(breakdown: Breakdown): Error {
  const [name, code, message] = UNDICI_ERRORS[breakdown === "cut" ? "connection" : breakdown];
  return Object.assign(new Error(message), { name, code });
}

export function fetchTransport(
  url: string,
  signal: AbortSignal | undefined,
  send: Transport<Response>["send"],
): Transport<Response> {
  return {
    signal,
    send,
    async read(response) {
      const body = new Uint8Array(await response.arrayBuffer());
      return [response.status, headerLines(response.headers), body];
    },
    respond(status, headers, chunks) {
      const body = BODILESS.includes(status) ? null : streamOf(chunks, signal);
      const response = new Response(body, { status, statusText: STATUS_CODES[status], headers });
      return Object.defineProperty(response, "url", { value: url });
    },
    error: (breakdown) =>
      new TypeError(breakdown === "cut" ? "terminated" : "fetch failed", {
        cause: undiciError(breakdown),
      }),
  };
}

function streamOf(
  chunks: AsyncGenerator<Uint8Array, void>,
  signal: AbortSignal | undefined,
): ReadableStream {
  return new ReadableStream({
    type: "bytes",
    async pull(controller) {
      const next = await chunks.next();
      if (signal?.aborted) throw signal.reason;
      if (next.done) {
        controller.close();
        (controller.byobRequest as { respond(bytes: number): void } | null)?.respond(0);
      } else {
        controller.enqueue(next.value);
      }
    },
  });
}
