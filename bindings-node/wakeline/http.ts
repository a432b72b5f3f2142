/** Records the model calls made with `node:http` and `node:https`, as by axios and node-fetch. */

import { ClientRequest, type IncomingMessage } from "node:http";
import { types } from "node:util";

import { observe } from "./adapters/kit.js";
import { fail, storage } from "./context.js";
import { native, type Scope } from "./native.js";
import { headerLines, onEmit, watchResponse } from "./readable.js";

/** A request whose body is still being written. The engine needs it to tell a model call. */
interface Draft {
  parent: Scope | undefined;
  url: string;
  chunks: Buffer[];
  bytes: number;
}

const MAX_BODY_BYTES = native.limits()[3];
/** Null for a request that is not wanted, or has been sent. */
const drafts = new WeakMap<ClientRequest, Draft | null>();

export function hookHttp(): void {
  observe(ClientRequest.prototype, "write", (args, request) => {
    add(request, args);
  });
  observe(ClientRequest.prototype, "end", (args, request) => {
    const draft = add(request, args);
    if (!draft) return;
    drafts.set(request, null);
    begin(request, draft);
  });
}

function add(request: ClientRequest, [chunk, encoding]: unknown[]): Draft | null {
  let draft = drafts.get(request);
  if (draft === undefined) drafts.set(request, (draft = draftOf(request)));
  if (!draft || draft.bytes > MAX_BODY_BYTES) return draft;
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
  const context = storage.getStore();
  // A wrapped `fetch` that is built on this module has recorded the request.
  if (context?.sending) return null;
  const { method, protocol, host, path } = request;
  // A request to a proxy has the whole URL as its path.
  const url = path.startsWith("/")
    ? `${protocol}//${String(request.getHeader("host") ?? host)}${path}`
    : path;
  return native.wantsExchange(method, url)
    ? { parent: context?.scope, url, chunks: [], bytes: 0 }
    : null;
}

function begin(request: ClientRequest, { parent, url, chunks }: Draft): void {
  // One that has failed or been answered already would never tell its end.
  if (request.destroyed || (request as { res?: unknown }).res) return;
  const [headers, body] = [headerLines(request.getHeaders()), Buffer.concat(chunks)];
  const scope = native.beginExchange(parent, request.method, url, headers, body, undefined, false);
  if (scope === null) return;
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
}
