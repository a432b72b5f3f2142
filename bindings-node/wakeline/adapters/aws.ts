/**
 * The AWS SDK's transport, which carries Bedrock's model calls over `node:http` and `node:http2`
 * instead of `fetch`.
 */

import type { Readable } from "node:stream";
import { types } from "node:util";

import { currentScope } from "../context.js";
import { native } from "../native.js";
import { Exchange } from "../response.js";
import { type Class, observe, patch } from "./kit.js";

type Fields = Record<string, string | string[] | null>;
interface Request {
  method: string;
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  query?: Fields;
  headers: Fields;
  body?: unknown;
}

interface Handler {
  handle(
    request: Request,
    options?: { abortSignal?: AbortSignal },
  ): Promise<{ response: { statusCode: number; headers: Fields; body: Readable } }>;
}

type Handlers = Record<"NodeHttpHandler" | "NodeHttp2Handler", Class<Handler>>;

export const aws = [
  patch<Handlers>(
    /\/@smithy\/node-http-handler\/dist-cjs\/index\.js$/,
    ["NodeHttpHandler", "NodeHttp2Handler"],
    ({ NodeHttpHandler, NodeHttp2Handler }) => {
      hook(NodeHttpHandler.prototype);
      hook(NodeHttp2Handler.prototype);
    },
  ),
];

function hook(handler: Handler): void {
  observe(handler, "handle", ([request, options]) => {
    const { method, headers, body = "" } = request;
    const url = urlOf(request);
    if (!native.wantsExchange(method, url)) return undefined;
    const atHand = typeof body === "string" || types.isUint8Array(body) ? body : undefined;
    const scope = native.beginExchange(
      currentScope(),
      method,
      url,
      lines(headers),
      atHand,
      undefined,
      false,
    );
    if (scope === null) return undefined;
    const exchange = new Exchange(scope, options?.abortSignal);
    return {
      returned({ response }) {
        native.respond(scope, response.statusCode, lines(response.headers));
        watch(response.body, exchange);
      },
      threw: (error) => {
        exchange.fail(error);
      },
    };
  });
}

/** A listener would start the flow of data, or handle an error in the caller's place. */
function watch(body: Readable, exchange: Exchange): void {
  let offset = 0;
  let isOpen = true;
  observe(body as { emit(event: string, value: unknown): boolean }, "emit", ([event, value]) => {
    if (event === "data") offset = exchange.receive(value, offset);
    if (!isOpen || !["end", "error", "close"].includes(event)) return;
    isOpen = false;
    if (event === "end") exchange.end();
    else if (event === "error") exchange.fail(value);
    else exchange.cancelBranch();
  });
}

function urlOf({ protocol, hostname, port, path, query = {} }: Request): string {
  const search = new URLSearchParams(pairs(query)).toString();
  return `${protocol}//${hostname}${port ? `:${String(port)}` : ""}${path}${search && `?${search}`}`;
}

/** HTTP/2's pseudo-headers repeat what the URL and the status say. */
function lines(headers: Fields): string {
  return pairs(headers)
    .map(([name, value]) => (name.startsWith(":") ? "" : `${name}:${value}\n`))
    .join("");
}

function pairs(fields: Fields): [string, string][] {
  return Object.entries(fields).flatMap(([name, values]) =>
    [values ?? ""].flat().map((value): [string, string] => [name, value]),
  );
}
