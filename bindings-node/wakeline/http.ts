/** Records the model calls made with `node:http` and `node:https`, as by axios and node-fetch. */

import { Agent, ClientRequest, type IncomingMessage, type RequestOptions } from "node:http";
import { types } from "node:util";

import { observe, replace } from "./adapters/kit.js";
import { currentContext, fail, storage } from "./context.js";
import { type Answer, split } from "./gate/answer.js";
import { type Change, forBody } from "./gate/exchange.js";
import { miss } from "./gate/failures.js";
import { answerRequest } from "./gate/socket.js";
import type { Reply } from "./gate/streams.js";
import { guard } from "./guard.js";
import { native, type Scope } from "./native.js";
import { headerLines, onEmit, pairs, watchResponse } from "./readable.js";

/** A request whose body is still being written. The engine needs it to tell a model call. */
interface Draft {
  parent: Scope | undefined;
  url: string;
  chunks: Buffer[];
  bytes: number;
  held?: Held;
}

/** Under rules a request gets no connection until the gate has let it go ahead. */
interface Held {
  options: RequestOptions;
  connect(): void;
}

const MAX_BODY_BYTES = native.limits()[3];
/** Null for a request that is not wanted, or has been sent. */
const drafts = new WeakMap<ClientRequest, Draft | null>();

export function hookHttp(): void {
  replace(Agent.prototype as Agent & { addRequest(): void }, "addRequest", (addRequest) => {
    return function (...args) {
      const [request, options] = args as [ClientRequest, RequestOptions];
      const connect = (): unknown => addRequest.apply(this, args);
      if (!guard(() => hold(request, { options: { ...options, agent: this }, connect }))) connect();
    };
  });
  observe(ClientRequest.prototype, "write", (args, request) => {
    add(request, args);
  });
  observe(ClientRequest.prototype, "end", (args, request) => {
    const draft = add(request, args);
    if (!draft) return;
    drafts.set(request, null);
    begin(request, draft);
  });
  observe(ClientRequest.prototype, "destroy", (_, request) => {
    if (!drafts.get(request)?.held) return;
    drafts.set(request, null);
    // Node reports the end of a request when it is given a socket, or none.
    request.onSocket(undefined as never);
  });
}

function hold(request: ClientRequest, held: Held): boolean {
  if (drafts.has(request) || !native.isRuled(currentContext()?.scope)) return false;
  // The body of such a request waits for the server.
  const draft = request.hasHeader("expect") ? null : draftOf(request);
  if (!draft) return false;
  drafts.set(request, { ...draft, held });
  // A writer that waited for a socket to take its bytes would never come to their end.
  replace(request, "write", (write) => (...args) => {
    const done = args.find((arg) => typeof arg === "function");
    write.apply(
      request,
      args.filter((arg) => arg !== done),
    );
    if (done) process.nextTick(done);
    return true;
  });
  return true;
}

function add(request: ClientRequest, [chunk, encoding]: unknown[]): Draft | null {
  let draft = drafts.get(request);
  if (draft === undefined) drafts.set(request, (draft = draftOf(request)));
  if (!draft || (draft.bytes > MAX_BODY_BYTES && !draft.held)) return draft;
  const isEncoded = typeof encoding === "string" && Buffer.isEncoding(encoding);
  let copy;
  if (typeof chunk === "string") copy = Buffer.from(chunk, isEncoded ? encoding : "utf8");
  else if (types.isUint8Array(chunk)) copy = Buffer.from(chunk);
  else return draft;
  draft.chunks.push(copy);
  draft.bytes += copy.length;
  return draft;
}

function draftOf(request: ClientRequest): Draft | null {
  const context = currentContext();
  // A wrapped `fetch` that is built on this module has recorded the request.
  if (context?.sending) return null;
  const { method, protocol, host, path } = request;
  // A request to a proxy has the whole URL as its path.
  const url = path.startsWith("/")
    ? `${protocol}//${String(request.getHeader("host") ?? host)}${path}`
    : path;
  return native.wantsExchange(method, url, context?.scope)
    ? { parent: context?.scope, url, chunks: [], bytes: 0 }
    : null;
}

function begin(request: ClientRequest, { parent, url, chunks, held }: Draft): void {
  // One that has failed or been answered already would never tell its end.
  if (request.destroyed || (request as { res?: unknown }).res) return;
  const [headers, body] = [headerLines(request.getHeaders()), Buffer.concat(chunks)];
  const token = native.beginExchange(parent, request.method, url, headers, body, undefined, false);
  const [scope, answer]: [Scope?, Answer?] = token === null ? [] : split(token);
  if (!answer) held?.connect();
  if (scope === undefined) return;
  let isWaiting = true;
  onEmit(request, (event, value) => {
    if (!isWaiting || !["response", "error", "close"].includes(event)) return;
    isWaiting = false;
    const response = value as IncomingMessage;
    if (event === "response")
      watchResponse(scope, response.statusCode ?? 0, response.headers, response);
    else if (event === "error") fail(scope, value);
    else native.end(scope, undefined);
  });
  if (!answer) return;
  if (!held) {
    request.destroy(miss(scope, "a request that makes its own connection cannot be answered"));
    return;
  }
  answerRequest(request, answer, (change, signal) =>
    storage.run({ scope: parent, sending: { url, body } }, () =>
      resend(request, { ...held.options, signal }, body, change),
    ),
  );
}

function resend(
  request: ClientRequest,
  options: RequestOptions,
  body: Buffer,
  change: Change,
): Promise<Reply> {
  const { method, protocol } = request;
  const path = change.url?.slice(new URL(change.url).origin.length) ?? request.path;
  const headers = Object.fromEntries(forBody(pairs(request.getHeaders()), change));
  return new Promise((resolve, reject) => {
    const again = { ...options, method, protocol, path, headers };
    new ClientRequest(again, (response) => {
      resolve({ statusCode: response.statusCode ?? 0, headers: response.headers, body: response });
    })
      .on("error", reject)
      .end(change.body ?? body);
  });
}
