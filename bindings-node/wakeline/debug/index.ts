/** Holds this process's stops for `wakeline debug`, and answers its requests there. */

import { native } from "../native.js";
import { encode } from "../tape.js";
import * as plugin from "./plugin.js";
import { type Frame, type Go, Source } from "./source.js";

type Request = { stop: number; frame?: number } & (
  | ({ do: "go"; say?: string; update?: unknown } & Go)
  | { do: "locals" }
  | { do: "evaluate"; expression: string }
  | ({ do: "render" } & plugin.Panes)
  | { do: "command"; name: string; argument: string; state: unknown }
);
type Released = Request & { do: "go" };

let source: Source | undefined;
let isHolding = false;

export function attach(): void {
  if (source) return;
  const own = (source = new Source(hold));
  native.holdStops((stop) => {
    // An expression that the user has evaluated may call a tool.
    if (!isHolding) own.pause(stop);
  });
  own.setLines(converse({ attach: {} }) as Released);
  void plugin.loaded();
}

/** Blocks, and returns the request with which the debugger lets it go. */
export function hold(stop: object, frames: Frame[] = []): Released {
  isHolding = true;
  try {
    const shown = frames.map(({ file, line, name }) => ({ file, line, name }));
    let request = converse({ hold: { ...stop, frames: shown } });
    while (request.do !== "go") {
      const answer = answerTo(request, frames[request.frame ?? 0]);
      request = converse({ reply: { stop: request.stop, to: request.do, answer } });
    }
    source?.setLines(request);
    return request;
  } finally {
    isHolding = false;
  }
}

export function warn(text: string): void {
  converse({ warn: text });
}

/** Text is shown to the user. */
function answerTo(request: Exclude<Request, Released>, frame: Frame | undefined): unknown {
  switch (request.do) {
    case "locals":
      return source?.variables(frame);
    case "evaluate":
      return source?.evaluate(request.expression, frame);
    case "render":
      return plugin.render(request);
    case "command":
      return plugin.command(request.name, request.state, request.argument);
  }
}

function converse(said: object): Request {
  return JSON.parse(native.converse(encode(said))) as Request;
}
