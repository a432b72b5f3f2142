/** The callbacks by which undici tells of a response. It renamed them in version 7. */

import { Readable } from "node:stream";

import type { Reply } from "../gate/streams.js";
import { type Fields, pairs } from "../readable.js";

interface Controller {
  abort(reason: unknown): void;
}

interface Modern {
  onRequestStart(controller: Controller): void;
  onResponseStart(controller: Controller, status: number, headers: Fields): void;
  onResponseData(controller: Controller, chunk: Buffer): void;
  onResponseEnd(controller: Controller, trailers: Fields): void;
  onResponseError(controller: Controller, error: Error): void;
}

interface Classic {
  onConnect(abort: (reason: unknown) => void): void;
  onHeaders(status: number, headers: Buffer[], resume: () => void, statusText: string): unknown;
  onData(chunk: Buffer): unknown;
  onComplete(trailers: []): void;
  onError(error: Error): void;
}

export type Handler = Modern | Classic;

export function modern(handler: Handler): Modern {
  if ("onRequestStart" in handler) return handler;
  return {
    onRequestStart(controller) {
      handler.onConnect(controller.abort.bind(controller));
    },
    onResponseStart(_, status, headers) {
      const raw = pairs(headers).flatMap((pair) => pair.map((text) => Buffer.from(text, "latin1")));
      handler.onHeaders(status, raw, () => undefined, "");
    },
    onResponseData: (_, chunk) => handler.onData(chunk),
    onResponseEnd: handler.onComplete.bind(handler, []),
    onResponseError(_, error) {
      handler.onError(error);
    },
  };
}

/** A handler for any version, which makes a stream of a real response. */
export function collector(
  signal: AbortSignal,
  resolve: (reply: Reply) => void,
  reject: (error: Error) => void,
): Classic & Modern {
  const body = new Readable({ read: () => undefined }).on("error", reject);
  const onConnect = (abort: (reason: unknown) => void): void => {
    if (signal.aborted) abort(signal.reason);
    signal.addEventListener("abort", () => {
      abort(signal.reason);
    });
  };
  const start = (statusCode: number, headers: Fields): void => {
    if (statusCode >= 200) resolve({ statusCode, headers, body });
  };
  return {
    onConnect,
    onRequestStart(controller) {
      onConnect(controller.abort.bind(controller));
    },
    onHeaders(status, raw) {
      const headers: Record<string, string[]> = {};
      for (let at = 0; at < raw.length; at += 2)
        (headers[String(raw[at]).toLowerCase()] ??= []).push(raw[at + 1]?.toString("latin1") ?? "");
      start(status, headers);
    },
    onResponseStart(_, status, headers) {
      start(status, headers);
    },
    onData: (chunk) => void body.push(chunk),
    onResponseData: (_, chunk) => body.push(chunk),
    onComplete: () => body.push(null),
    onResponseEnd: () => body.push(null),
    onError: (error) => body.destroy(error),
    onResponseError: (_, error) => body.destroy(error),
  };
}
