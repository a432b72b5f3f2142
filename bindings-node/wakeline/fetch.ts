/** `wrapFetch`: records the requests that go through a `fetch`. */

import { setImmediate } from "node:timers/promises";
import { types } from "node:util";

import { storage } from "./context.js";
import { type Encoded, native, type Scope } from "./native.js";
import { Exchange } from "./response.js";
import { encode } from "./values.js";

type Fetch = typeof globalThis.fetch;
type Input = Parameters<Fetch>[0];
type PerRequest<T> = T | ((request: Request) => T | null | undefined);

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

  return async function fetch(input, init) {
    const context = storage.getStore();
    const head = readHead(input, init);
    if (head === undefined || context?.sending === head.url) return inner(input, init);

    const parent = context?.scope;
    const notes = parent === undefined && options ? runNotes(options, head) : undefined;
    const begin = (body: string | Uint8Array | undefined): Scope =>
      native.beginExchange(parent, head.method, head.url, headerLines(head.headers), body, notes);
    let scope: Scope;
    const body = bodyAtHand(input, init);
    if (body === undefined) [scope, init] = await beginWithStream(begin, input, init);
    else scope = begin(body);

    const exchange = new Exchange(
      scope,
      init?.signal ?? (isRequest(input) ? input.signal : undefined),
    );
    try {
      const response = await storage.run({ scope: parent, sending: head.url }, inner, input, init);
      return exchange.observe(response);
    } catch (error) {
      exchange.fail(error);
      throw error;
    }
  };
}

interface Head {
  method: string;
  url: string;
  headers: [string, string][];
}

/** Nothing for arguments so wrong that `fetch` should be the one to say so. */
function readHead(input: Input, init: RequestInit | undefined): Head | undefined {
  try {
    const request = isRequest(input) ? input : undefined;
    const headers = init?.headers ?? request?.headers ?? [];
    return {
      method: (init?.method ?? request?.method ?? "GET").toUpperCase(),
      url: request?.url ?? (input as string | URL).toString(),
      headers: (Symbol.iterator in headers ? [...headers] : Object.entries(headers)) as [
        string,
        string,
      ][],
    };
  } catch {
    return undefined;
  }
}

function isRequest(input: Input): input is Request {
  return typeof input === "object" && "clone" in input;
}

function headerLines(headers: [string, string][]): string {
  let lines = "";
  for (const [name, value] of headers) lines += `${name}:${value}\n`;
  return lines;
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
function bodyAtHand(input: Input, init: RequestInit | undefined): string | Uint8Array | undefined {
  const body = init?.body ?? undefined;
  if (typeof body === "string") return body;
  if (body === undefined) return isRequest(input) && input.body ? undefined : "";
  if (ArrayBuffer.isView(body))
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  if (types.isArrayBuffer(body)) return new Uint8Array(body);
  return body instanceof URLSearchParams ? body.toString() : undefined;
}

/**
 * Begins with the whole body if it is in memory, as a `Request` made from a string has it, and
 * otherwise records it as it flows. Returns the options to send the request with.
 */
async function beginWithStream(
  begin: (body: Uint8Array | undefined) => Scope,
  input: Input,
  init: RequestInit | undefined,
): Promise<[Scope, RequestInit | undefined]> {
  const body: unknown = init?.body ?? undefined;
  if (body instanceof ReadableStream) {
    const scope = begin(undefined);
    const tap = new TransformStream<unknown, unknown>({
      transform(chunk, controller) {
        noteSent(scope, chunk);
        controller.enqueue(chunk);
      },
    });
    return [scope, body.locked ? init : { ...init, body: body.pipeThrough(tap) as ReadableStream }];
  }
  // Blobs and forms can be read twice. Any other body is not touched, since that may use it up.
  const copy = attempt(() => {
    if (body === undefined) return (input as Request).clone();
    return body instanceof Blob || body instanceof FormData ? new Response(body) : undefined;
  });
  const bytes = copy?.arrayBuffer().then(
    (buffer) => new Uint8Array(buffer),
    () => undefined,
  );
  const atOnce = await Promise.race([bytes, setImmediate(undefined)]);
  const scope = begin(atOnce);
  if (atOnce === undefined) void bytes?.then(noteSent.bind(undefined, scope));
  return [scope, init];
}

function noteSent(scope: Scope, chunk: unknown): void {
  if (types.isUint8Array(chunk)) native.sent(scope, chunk);
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
