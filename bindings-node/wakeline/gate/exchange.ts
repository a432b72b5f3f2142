/** Acts out an answer for an HTTP exchange, whichever library it goes through. */

import { setTimeout } from "node:timers/promises";

import { rethrow } from "../errors.js";
import { native } from "../native.js";
import { type Answer, parse, type Respond } from "./answer.js";
import { raised } from "./failures.js";
import { askModel, resume as askAgain } from "./hosts.js";

export type Headers = [string, string][];
/** A "cut" comes while the body is read. */
export type Breakdown = "timeout" | "connection" | "cut";

/** What an edit changed in a request. */
export interface Change {
  body?: Buffer | undefined;
  url?: string | undefined;
}

/** One request, in the terms of the library whose responses are `R`. */
export interface Transport<R> {
  signal: AbortSignal | undefined;
  /** Sends it for real. */
  send(change: Change): Promise<R>;
  /** The whole of a real response, decoded. */
  read(response: R): Promise<[status: number, headerLines: string, body: Uint8Array]>;
  respond(status: number, headers: Headers, body: AsyncGenerator<Uint8Array, void>): R;
  /** The library's own error. */
  error(breakdown: Breakdown): Error;
}

export async function exchange<R>(answer: Answer, transport: Transport<R>): Promise<R> {
  await pause(answer.wait, transport.signal);
  switch (answer.do) {
    case "proceed": {
      const body = answer.body === undefined ? undefined : Buffer.from(answer.body, "base64");
      const response = await transport.send({ body, url: answer.url });
      if (!answer.then) return response;
      return exchange(resume(answer, ...(await transport.read(response))), transport);
    }
    case "wait":
      await pause(answer.seconds, transport.signal);
      return exchange(askAgain(answer, undefined), transport);
    case "host":
      return exchange(await unlessAborted(askModel(answer), transport.signal), transport);
    case "respond":
      return transport.respond(answer.status, answer.headers, chunksOf(answer, transport));
    case "raise":
      if (answer.cause !== "timeout" && answer.cause !== "connection") throw raised(answer);
      throw transport.error(answer.cause);
    case "return":
      throw new TypeError("wakeline: a request was answered with a value");
  }
}

/** A request's headers, for when its body has changed or has been read whole. */
export function forBody(headers: Headers, { body }: Change): Headers {
  if (!body) return headers;
  const isStale = /^(content-length|content-encoding|transfer-encoding)$/i;
  const kept = headers.filter(([name]) => !isStale.test(name));
  return [...kept, ["content-length", String(body.length)]];
}

function resume(answer: Answer, status: number, lines: string, body: Uint8Array): Answer {
  try {
    return parse(native.resumeExchange(answer.json, status, lines, body));
  } catch (error) {
    rethrow(error);
  }
}

async function* chunksOf<R>({ chunks, cut }: Respond, transport: Transport<R>) {
  for (const [seconds, base64] of chunks) {
    await pause(seconds, transport.signal);
    // Not of Buffer's shared pool, since a byte stream takes over a chunk's memory.
    if (base64) yield new Uint8Array(Buffer.from(base64, "base64"));
  }
  if (cut) throw transport.error("cut");
}

async function pause(seconds: number | undefined, signal: AbortSignal | undefined): Promise<void> {
  // The timer's own error would hide the signal's reason.
  if (seconds) await setTimeout(1000 * seconds, null, { signal }).catch(() => null);
  if (signal?.aborted) throw signal.reason;
}

function unlessAborted<T>(work: T | Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(signal?.reason as Error);
    };
    signal?.addEventListener("abort", abort);
    Promise.resolve(work)
      .finally(() => signal?.removeEventListener("abort", abort))
      .then(resolve, reject);
  });
}
