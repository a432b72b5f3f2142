/** The AWS SDK's HTTP/2 transport, which carries Bedrock's model calls. */

import { types } from "node:util";

import { currentScope, fail } from "../context.js";
import { type Answer, split } from "../gate/answer.js";
import { type Change, exchange, forBody } from "../gate/exchange.js";
import { type Reply, streamTransport } from "../gate/streams.js";
import { guard } from "../guard.js";
import { native, type Token } from "../native.js";
import { type Fields, headerLines, pairs, watchResponse } from "../readable.js";
import { type Class, patch, replace, settle } from "./kit.js";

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
  handle(request: Request, options?: { abortSignal?: unknown }): Promise<{ response: Reply }>;
}

export const aws = [
  patch(/\/@smithy\/node-http-handler\/dist-cjs\/index\.js$/, ["NodeHttp2Handler"], hook),
];

function hook({ NodeHttp2Handler }: { NodeHttp2Handler: Class<Handler> }): void {
  replace(NodeHttp2Handler.prototype, "handle", (method) => {
    return function (...args) {
      const handle = method.bind(this) as Handler["handle"];
      const [request, options] = args as Parameters<Handler["handle"]>;
      const token = guard(() => begin(request));
      if (!token) return method.apply(this, args);
      const [scope, answer] = split(token);

      async function actOut(answer: Answer): Promise<{ response: Reply }> {
        const signal =
          options?.abortSignal instanceof AbortSignal ? options.abortSignal : undefined;
        const send = async (change: Change) =>
          (await handle(changed(request, change), options)).response;
        return { response: await exchange(answer, streamTransport(signal, send)) };
      }
      return settle(() => (answer ? actOut(answer) : handle(request, options)), {
        returned({ response }) {
          watchResponse(scope, response.statusCode, response.headers, response.body);
        },
        threw(error) {
          fail(scope, error);
        },
      });
    };
  });
}

function begin(request: Request): Token | null {
  const { method, headers, body = "" } = request;
  const [parent, url] = [currentScope(), urlOf(request)];
  if (!native.wantsExchange(method, url, parent)) return null;
  const atHand = typeof body === "string" || types.isUint8Array(body) ? body : undefined;
  return native.beginExchange(parent, method, url, headerLines(headers), atHand, undefined, false);
}

/** It has been signed already, so the service accepts a change only with an API key. */
function changed(request: Request, change: Change): Request {
  const headers = Object.fromEntries(forBody(pairs(request.headers), change));
  const path = change.url === undefined ? request.path : new URL(change.url).pathname;
  return { ...request, headers, path, body: change.body ?? request.body };
}

function urlOf({ protocol, hostname, port, path, query = {} }: Request): string {
  const search = new URLSearchParams(pairs(query)).toString();
  return `${protocol}//${hostname}${port ? `:${String(port)}` : ""}${path}${search && `?${search}`}`;
}
