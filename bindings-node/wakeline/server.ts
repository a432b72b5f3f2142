/** Serves the viewer and the REST API: on a port of their own, or inside a Node app. */

import type { IncomingMessage, ServerResponse } from "node:http";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { rethrow } from "./errors.js";
import { optionsJson } from "./names.js";
import { native } from "./native.js";

interface SharedOptions {
  /** Recordings or a store to show, instead of the store that this process records to. */
  folder?: string;
  /** Clients send it as `Authorization: Bearer KEY`. By default `WAKELINE_API_KEY`. */
  apiKey?: string;
  /** The origins whose pages may call the API. */
  cors?: string | readonly string[];
  basePath?: string;
  /** Opens a sealed store. By default `WAKELINE_KEY`. */
  key?: string;
}

export interface ServeOptions extends SharedOptions {
  /** Whether to open a browser; true by default. */
  open?: boolean;
  /** Any address but loopback needs an API key. */
  host?: string;
  /** By default a free one. */
  port?: number;
}

export interface HandlerOptions extends SharedOptions {
  /** Answer other machines without an API key, in an app that checks every request itself. */
  unguarded?: boolean;
}

export interface Server {
  readonly url: string;
  /** Keeps the process alive until the server is closed. */
  wait(): Promise<void>;
  close(): void;
}

export type NativeServer = Omit<Server, "wait">;

export interface NativeApp {
  respond(
    method: string,
    mount: string,
    target: string,
    headers: string[],
    peer: string | undefined,
  ): Promise<{
    status: number;
    headers: [string, string][];
    body: Buffer;
    feed?: { restMs: number; poll(): Promise<string> };
  }>;
}

/** Starts the viewer in the background, and opens it. It does not keep the process alive. */
export function serve(options: ServeOptions = {}): Server {
  const { open = true, host = "127.0.0.1", port = 0, ...shared } = options;
  const server = build(shared, (json) => new native.Server(json, host, port, open));
  let isOpen = true;
  return {
    url: server.url,
    async wait() {
      while (isOpen) await sleep(100);
    },
    close() {
      server.close();
      isOpen = false;
    },
  };
}

/**
 * The viewer and the REST API as a listener for `node:http`, or for Express's `app.use(path, …)`.
 * Without an API key it answers only this machine.
 */
export function handler(
  options: HandlerOptions = {},
): (request: IncomingMessage, response: ServerResponse) => void {
  const app = build(options, (json) => new native.App(json));
  return (request, response) => {
    answer(app, request, response).catch((error: unknown) => response.destroy(error as Error));
  };
}

function build<T>({ folder, cors, ...rest }: HandlerOptions, make: (json: string) => T): T {
  try {
    return make(
      optionsJson({ ...rest, folder: folder && resolve(folder), cors: [cors ?? []].flat() }),
    );
  } catch (error) {
    rethrow(error);
  }
}

async function answer(
  app: NativeApp,
  request: IncomingMessage & { baseUrl?: string; originalUrl?: string },
  response: ServerResponse,
): Promise<void> {
  const { method = "GET", url = "/", baseUrl = "", originalUrl = "", rawHeaders } = request;
  // Express's `url` is the same for /base and /base/, of which the first must be redirected.
  const target = baseUrl && originalUrl.startsWith(baseUrl) ? originalUrl : url;
  const peer = request.socket.remoteAddress;
  const { status, headers, body, feed } = await app.respond(
    method,
    baseUrl,
    target,
    rawHeaders,
    peer,
  );
  response.statusCode = status;
  for (const [name, value] of headers) response.setHeader(name, value);
  if (!feed) return void response.end(body);
  response.write(body);
  // A server that is closing waits for its open responses.
  const { server } = request.socket as { server?: { listening: boolean } };
  while (!response.destroyed && server?.listening !== false) {
    // What a slow client is not told now, it is told later.
    const text = response.writableNeedDrain ? "" : await feed.poll();
    if (text) response.write(text);
    await sleep(feed.restMs, undefined, { ref: false });
  }
  response.end();
}
