/**
 * undici's dispatchers, which lie beneath every `fetch`. Under rules they catch what the hook on the
 * global one cannot: a client that took hold of it earlier, and the undici package's own functions.
 */

import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { runInThisContext } from "node:vm";

import { currentContext, fail } from "../context.js";
import { split } from "../gate/answer.js";
import { type Change, exchange, forBody, type Headers } from "../gate/exchange.js";
import { undiciError } from "../gate/fetch.js";
import { type Reply, streamTransport } from "../gate/streams.js";
import { native, type Scope } from "../native.js";
import { type Fields, headerLines, pairs, watchResponse } from "../readable.js";
import { type Class, patch, replace } from "./kit.js";
import { collector, type Handler, modern } from "./undici-handlers.js";

interface Options {
  origin?: string | URL;
  path: string;
  method: string;
  headers?: Fields | string[] | Iterable<[string, string]> | null;
  body?: unknown;
  upgrade?: unknown;
  [SEEN]?: true;
}

interface Dispatcher {
  dispatch(options: Options, handler: Handler): boolean;
}

/** One dispatcher hands a request to the next, at once or from a queue. */
const SEEN = Symbol("wakeline");
const hooked = new WeakSet<Dispatcher>();

export const undici = [
  patch<{ Agent: Class<Dispatcher> }>(/\/undici\/index\.js$/, ["Agent"], ({ Agent }) => {
    hook(Agent.prototype);
  }),
];

/** Hooks the copy of undici that is part of Node. */
export function hookDispatcher(): void {
  // Jest runs tests with a global object of their own. Node loads undici when it is first used.
  const real = runInThisContext("globalThis.Headers, globalThis") as Record<symbol, unknown>;
  for (const version of ["1", "2"]) {
    const dispatcher = real[Symbol.for(`undici.globalDispatcher.${version}`)];
    if (dispatcher) hook(dispatcher as Dispatcher);
  }
}

function hook(owner: Dispatcher): void {
  while (!Object.hasOwn(owner, "dispatch")) owner = Object.getPrototypeOf(owner) as Dispatcher;
  if (hooked.has(owner)) return;
  hooked.add(owner);
  replace(owner, "dispatch", (dispatch) => {
    return function (...args) {
      const [given, handler] = args as [Options | undefined, Handler];
      if (!given?.origin || given[SEEN] || given.upgrade || given.method === "CONNECT")
        return dispatch.apply(this, args);
      const options: Options = { ...given, [SEEN]: true };
      const { scope, sending } = currentContext() ?? {};
      if (sending || !native.isRuled(scope)) return dispatch.call(this, options, handler);
      void serve(scope, options, handler, (...request) => dispatch.apply(this, request));
      return true;
    };
  });
}

async function serve(
  parent: Scope | undefined,
  options: Options,
  given: Handler,
  dispatch: (options: Options, handler: Handler) => unknown,
): Promise<void> {
  const handler = modern(given);
  const aborting = new AbortController();
  const { signal } = aborting;
  const controller = { abort: aborting.abort.bind(aborting), pause() {}, resume() {} };
  let scope: Scope | undefined;
  try {
    const url = new URL(options.origin ?? "").origin + options.path;
    let headers = headersOf(options);
    let body = options.body ?? "";
    if (typeof body === "object" && Symbol.toStringTag in body && "append" in body) {
      const form = new Response(body as unknown as FormData);
      [body, headers] = [await form.arrayBuffer(), [...headers, ...form.headers]];
    }
    const bytes = await bytesOf(body);
    const request = (change: Change): Options => ({
      ...options,
      ...(change.url && { path: change.url.slice(new URL(change.url).origin.length) }),
      headers: forBody(headers, change).flat(),
      body: change.body ?? (bytes.length > 0 ? bytes : null),
    });
    const lines = headerLines(Object.fromEntries(headers));
    const token = native.beginExchange(parent, options.method, url, lines, bytes, undefined, false);
    if (token === null) return void dispatch(request({}), given);

    const send = (change: Change) =>
      new Promise<Reply>((resolve, reject) =>
        dispatch(request(change), collector(signal, resolve, reject)),
      );
    const [begun, answer] = split(token);
    scope = begun;
    handler.onRequestStart(controller);
    const transport = streamTransport(signal, send, undiciError);
    const reply = await (answer ? exchange(answer, transport) : send({}));
    watchResponse(scope, reply.statusCode, reply.headers, reply.body);
    handler.onResponseStart(controller, reply.statusCode, reply.headers);
    for await (const chunk of reply.body) {
      signal.throwIfAborted();
      handler.onResponseData(controller, chunk as Buffer);
    }
    handler.onResponseEnd(controller, {});
  } catch (error) {
    if (scope !== undefined) fail(scope, error);
    handler.onResponseError(controller, error as Error);
  }
}

function headersOf({ headers }: Options): Headers {
  if (!Array.isArray(headers))
    return headers && Symbol.iterator in headers ? [...headers] : pairs(headers ?? {});
  return headers.flatMap((name: string, at) => (at % 2 ? [] : [[name, String(headers[at + 1])]]));
}

async function bytesOf(body: unknown): Promise<Buffer> {
  if (body instanceof Blob) return Buffer.from(await body.arrayBuffer());
  const isStream = typeof body === "object" && Symbol.asyncIterator in (body as object);
  return isStream ? buffer(Readable.from(body as Readable)) : Buffer.from(body as string);
}
