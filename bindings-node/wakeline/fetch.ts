/** Records the requests that go through a `fetch`: one that is wrapped, or the global one. */

import { buffer } from "node:stream/consumers";
import { setImmediate } from "node:timers/promises";
import { types } from "node:util";

import { currentContext, currentScope, storage } from "./context.js";
import { split } from "./gate/answer.js";
import { type Change, exchange as actOut, forBody } from "./gate/exchange.js";
import { fetchTransport } from "./gate/fetch.js";
import { type Encoded, native, type Scope, type Token } from "./native.js";
import { Exchange } from "./response.js";
import { encode } from "./tape.js";

type Fetch = typeof globalThis.fetch;
type Input = Parameters<Fetch>[0];
type PerRequest<T> = T | ((request: Request) => T | null | undefined);

/** The engine cuts a body here, so the rest of a large upload need not be read into memory. */
const MAX_BODY_BYTES = native.limits()[3];

const recorders = new WeakSet<Fetch>();

/** For the run that a call gets when it is made outside any run. */
export interface FetchOptions {
  name?: PerRequest<string>;
  tags?: PerRequest<readonly string[]>;
  requestId?: PerRequest<string>;
}

/** Returns a `fetch` that records each call and passes it to `inner`, by default the global one. */
export function wrapFetch(inner?: Fetch, options?: FetchOptions): Fetch;
export function wrapFetch(options: FetchOptions): Fetch;
export function wrapFetch(first?: Fetch | FetchOptions, second?: FetchOptions): Fetch {
  const inner = typeof first === "function" ? first : globalThis.fetch;
  const options = typeof first === "object" ? first : second;
  return recorder(inner, options, true);
}

/** @internal Records the model calls that go through the global `fetch`. */
export function hookFetch(): void {
  const inner = globalThis.fetch as Fetch | undefined;
  // Above a `wrapFetch` the hook would add nothing, and begin its steps without its options.
  if (inner === undefined || recorders.has(inner)) return;
  const record = recorder(inner, undefined, false);
  const fetch: Fetch = (...args) => (isWanted(...args) ? record(...args) : inner(...args));
  // Libraries that wrap `fetch` leave marks on it, by which they know not to wrap it again.
  globalThis.fetch = Object.assign(fetch, inner);
}

function isWanted(input: Input, init?: RequestInit): boolean {
  try {
    return native.wantsExchange(methodOf(input, init), urlOf(input), currentScope());
  } catch {
    return false;
  }
}

/** Unless the user `asked` for this `fetch` to be recorded, the engine may decline a request. */
function recorder(inner: Fetch, options: FetchOptions | undefined, asked: boolean): Fetch {
  const fetch: Fetch = async (input, init) => {
    const context = currentContext();
    const head = readHead(input, init);
    if (head === undefined) return inner(input, init);
    if (head.spentHeaders) init = { ...members(init), headers: head.headers };
    if (context?.sending && isSame(context.sending, head)) return inner(input, init);

    const parent = context?.scope;
    const notes = parent === undefined && options ? runNotes(options, head) : undefined;
    const begin = (body: string | Uint8Array | undefined): Token | null =>
      native.beginExchange(parent, head.method, head.url, head.lines, body, notes, asked);
    let token: Token | null;
    const body = bodyAtHand(input, head.body);
    if (body !== undefined) {
      token = begin(body);
    } else if (isStream(head.body) && native.isRuled(parent)) {
      // Rules match a request by its body, so they need all of it first.
      [input, init] = asTheyAreNow(input, init, head);
      const whole = await buffer(head.body);
      [token, init] = [begin(whole), { ...init, body: whole }];
    } else if (head.body instanceof ReadableStream) {
      token = begin(undefined);
      if (token !== null && !head.body.locked)
        init = { ...members(init), body: tap(split(token)[0], head.body) };
    } else {
      const copy = copyOfBody(input, head.body);
      if (copy) [input, init] = asTheyAreNow(input, init, head);
      if (!copy) token = begin(undefined);
      else if (native.isRuled(parent)) token = begin(await buffer(copy));
      else token = await beginWithCopy(begin, copy);
    }
    if (token === null) return inner(input, init);

    const [scope, answer] = split(token);
    const signal = init?.signal ?? (isRequest(input) ? input.signal : undefined);
    const exchange = new Exchange(scope, signal);
    const send = (change?: Change): Promise<Response> => {
      if (!change?.body) return storage.run({ scope: parent, sending: head }, inner, input, init);
      const { body, url = head.url } = change;
      const headers = forBody(head.headers, change);
      const changed = { ...members(init), method: head.method, signal, headers, body };
      return storage.run({ scope: parent, sending: { url, body } }, inner, url, changed);
    };
    try {
      return exchange.observe(
        await (answer ? actOut(answer, fetchTransport(head.url, signal, send)) : send()),
      );
    } catch (error) {
      exchange.fail(error);
      throw error;
    }
  };
  recorders.add(fetch);
  return fetch;
}

interface Head {
  method: string;
  url: string;
  headers: [string, string][];
  /** The headers as the engine takes them. */
  lines: string;
  /** The headers came as an iterator, which reading them has used up. */
  spentHeaders: boolean;
  body: unknown;
}

/** Nothing for arguments so wrong that `fetch` should be the one to say so. */
function readHead(input: Input, init: RequestInit | undefined): Head | undefined {
  try {
    const request = isRequest(input) ? input : undefined;
    const given = init?.headers ?? request?.headers ?? [];
    const isIterable = Symbol.iterator in given;
    const headers = (isIterable ? [...given] : Object.entries(given)) as [string, string][];
    let lines = "";
    for (const [name, value] of headers) lines += `${name}:${value}\n`;
    return {
      method: methodOf(input, init),
      url: urlOf(input),
      headers,
      lines,
      spentHeaders: isIterable && "next" in given,
      body: init?.body ?? undefined,
    };
  } catch {
    return undefined;
  }
}

function methodOf(input: Input, init: RequestInit | undefined): string {
  return (init?.method ?? (isRequest(input) ? input.method : "GET")).toUpperCase();
}

function urlOf(input: Input): string {
  return isRequest(input) ? input.url : input.toString();
}

function isRequest(input: Input): input is Request {
  return typeof input === "object" && "clone" in input;
}

/** A layer between two wrappers may change the address, as for a gateway, or else the body. */
function isSame(above: { url: string; body: unknown }, head: Head): boolean {
  return above.url === head.url || (Boolean(head.body) && above.body === head.body);
}

/** Inherited ones too, since a `Request` serves as the options in `fetch(url, request)`. */
function members(init: RequestInit | undefined): RequestInit {
  const copy: Record<string, unknown> = { ...init };
  for (const name in init) copy[name] = init[name as keyof RequestInit];
  return copy;
}

function runNotes(options: FetchOptions, { url, method, headers }: Head): Encoded {
  const resolve = (option: PerRequest<unknown>): unknown => {
    try {
      return typeof option === "function"
        ? (option as (request: Request) => unknown)(new Request(url, { method, headers }))
        : option;
    } catch {
      // A failing callback must not fail the call; the run then goes without that option.
      return undefined;
    }
  };
  return encode({
    name: resolve(options.name),
    tags: resolve(options.tags),
    request_id: resolve(options.requestId),
  });
}

/** The request's body, unless it has to be read from a stream. */
function bodyAtHand(input: Input, body: unknown): string | Uint8Array | undefined {
  if (typeof body === "string") return body;
  if (body === undefined) return isRequest(input) && input.body ? undefined : "";
  if (ArrayBuffer.isView(body))
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  if (types.isArrayBuffer(body)) return new Uint8Array(body);
  return body instanceof URLSearchParams ? body.toString() : undefined;
}

function isStream(body: unknown): body is AsyncIterable<Uint8Array> {
  return typeof body === "object" && body !== null && Symbol.asyncIterator in body;
}

/** Records `body` as it flows. It is not touched until the stream that comes back is read. */
function tap(scope: Scope, body: ReadableStream<unknown>): ReadableStream {
  let reader: ReadableStreamDefaultReader<unknown> | undefined;
  return new ReadableStream(
    {
      async pull(controller) {
        const next = await (reader ??= body.getReader()).read();
        if (next.done) {
          controller.close();
        } else {
          if (types.isUint8Array(next.value)) native.sent(scope, next.value);
          controller.enqueue(next.value);
        }
      },
      cancel: (reason) => (reader ?? body).cancel(reason),
    },
    { highWaterMark: 0 },
  );
}

/** Requests, blobs and forms can be read twice. Reading any other body may use it up. */
function copyOfBody(input: Input, body: unknown): ReadableStream<Uint8Array> | undefined {
  try {
    let copy: unknown;
    if (body === undefined)
      copy = (input as Request).body instanceof ReadableStream && (input as Request).clone().body;
    else if (body instanceof Blob || body instanceof FormData) copy = new Response(body).body;
    return copy instanceof ReadableStream ? (copy as ReadableStream<Uint8Array>) : undefined;
  } catch {
    return undefined;
  }
}

/** For a request that is sent after a wait: its caller is free to change the arguments meanwhile. */
function asTheyAreNow(
  input: Input,
  init: RequestInit | undefined,
  { headers, body }: Head,
): [Input, RequestInit | undefined] {
  const address = input instanceof URL ? new URL(input) : input;
  if (!init) return [address, init];
  const copy = members(init);
  const given = copy.headers;
  if (given instanceof Headers) copy.headers = new Headers(given);
  else if (given) copy.headers = Symbol.iterator in given ? headers : { ...given };
  if (body instanceof FormData) {
    const form = (copy.body = new FormData());
    for (const [name, value] of body) form.append(name, value);
  }
  return [address, copy];
}

/**
 * Begins with the whole body if it is in memory, as a `Request` made from a string has it, and
 * otherwise records it as it comes.
 */
async function beginWithCopy(
  begin: (body: Uint8Array | undefined) => Token | null,
  copy: ReadableStream<Uint8Array>,
): Promise<Token | null> {
  const early: Uint8Array[] = [];
  let keep = (chunk: Uint8Array): unknown => early.push(chunk);
  async function read(): Promise<boolean> {
    let size = 0;
    for await (const chunk of copy) {
      if (!types.isUint8Array(chunk)) continue;
      keep(chunk);
      if ((size += chunk.length) > MAX_BODY_BYTES) break;
    }
    return true;
  }
  const isWhole = await Promise.race([read().catch(() => false), setImmediate(false)]);
  if (isWhole) return begin(Buffer.concat(early));
  const token = begin(undefined);
  keep = token === null ? () => undefined : native.sent.bind(native, split(token)[0]);
  for (const chunk of early.splice(0)) keep(chunk);
  return token;
}
