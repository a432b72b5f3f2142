/** Records a response that comes as a Node stream, as its caller reads it. */

import type { Readable } from "node:stream";

import { observe } from "./adapters/kit.js";
import { native, type Scope } from "./native.js";
import { Exchange } from "./response.js";

export type Fields = Record<string, number | string | string[] | null | undefined>;

/** A listener would start the flow of data, or handle an error in the caller's place. */
export function onEmit(emitter: object, see: (event: string, value: unknown) => void): void {
  observe(emitter as { emit(event: string, value: unknown): boolean }, "emit", ([event, value]) => {
    see(event, value);
  });
}

export function watchResponse(scope: Scope, status: number, headers: Fields, body: Readable): void {
  native.respond(scope, status, headerLines(headers));
  const exchange = new Exchange(scope, undefined);
  let offset = 0;
  let isOpen = true;
  onEmit(body, (event, value) => {
    if (event === "data") offset = exchange.receive(value, offset);
    if (!isOpen || !["end", "error", "close"].includes(event)) return;
    isOpen = false;
    if (event === "end") exchange.end();
    else if (event === "error") exchange.fail(value);
    else exchange.cancelBranch();
  });
}

/** HTTP/2's pseudo-headers repeat what the URL and the status say. */
export function headerLines(headers: Fields): string {
  return pairs(headers)
    .map(([name, value]) => (name.startsWith(":") ? "" : `${name}:${value}\n`))
    .join("");
}

export function pairs(fields: Fields): [string, string][] {
  return Object.entries(fields).flatMap(([name, values]) =>
    [values ?? ""].flat().map((value): [string, string] => [name, String(value)]),
  );
}
