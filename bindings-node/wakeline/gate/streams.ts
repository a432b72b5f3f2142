/** Answers in the terms of the libraries whose responses are Node streams. */

import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { brotliDecompressSync, unzipSync } from "node:zlib";

import { type Fields, headerLines } from "../readable.js";
import type { Breakdown, Transport } from "./exchange.js";

export interface Reply {
  statusCode: number;
  headers: Fields;
  body: Readable;
}

export function socketError(breakdown: Breakdown): Error {
  return breakdown === "timeout"
    ? Object.assign(new Error("read ETIMEDOUT"), { name: "TimeoutError", code: "ETIMEDOUT" })
    : Object.assign(new Error("socket hang up"), { code: "ECONNRESET" });
}

export function streamTransport(
  signal: AbortSignal | undefined,
  send: Transport<Reply>["send"],
  error = socketError,
): Transport<Reply> {
  return {
    signal,
    send,
    error,
    async read({ statusCode, headers: { "content-encoding": encoding, ...headers }, body }) {
      let bytes = await buffer(body);
      if (String(encoding) === "br") bytes = brotliDecompressSync(bytes);
      else if (/^(gzip|deflate)$/.test(String(encoding))) bytes = unzipSync(bytes);
      return [statusCode, headerLines(headers), bytes];
    },
    respond: (statusCode, headers, chunks) => ({
      statusCode,
      headers: Object.fromEntries(headers),
      // Reading ahead would meet a cut early, and lose the chunks before it.
      body: Readable.from(chunks, { objectMode: false, highWaterMark: 0 }),
    }),
  };
}
