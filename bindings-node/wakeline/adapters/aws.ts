/** The AWS SDK's HTTP/2 transport, which carries Bedrock's model calls. */

import type { Readable } from "node:stream";
import { types } from "node:util";

import { currentScope, fail } from "../context.js";
import { native } from "../native.js";
import { type Fields, headerLines, pairs, watchResponse } from "../readable.js";
import { type Class, observe, patch } from "./kit.js";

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
  ): Promise<{ response: { statusCode: number; headers: Fields; body: Readable } }>;
}

export const aws = [
  patch(/\/@smithy\/node-http-handler\/dist-cjs\/index\.js$/, ["NodeHttp2Handler"], hook),
];

function hook({ NodeHttp2Handler }: { NodeHttp2Handler: Class<Handler> }): void {
  observe(NodeHttp2Handler.prototype, "handle", ([request]) => {
    const { method, headers, body = "" } = request;
    const url = urlOf(request);
    if (!native.wantsExchange(method, url)) return undefined;
    const atHand = typeof body === "string" || types.isUint8Array(body) ? body : undefined;
    const [parent, lines] = [currentScope(), headerLines(headers)];
    const scope = native.beginExchange(parent, method, url, lines, atHand, undefined, false);
    if (scope === null) return undefined;
    return {
      returned({ response }) {
        watchResponse(scope, response.statusCode, response.headers, response.body);
      },
      threw(error) {
        fail(scope, error);
      },
    };
  });
}

function urlOf({ protocol, hostname, port, path, query = {} }: Request): string {
  const search = new URLSearchParams(pairs(query)).toString();
  return `${protocol}//${hostname}${port ? `:${String(port)}` : ""}${path}${search && `?${search}`}`;
}
