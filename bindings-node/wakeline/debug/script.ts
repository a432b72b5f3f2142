/** A script that V8 runs, and the lines that its author wrote, which a source map may tell. */

import { readFileSync } from "node:fs";
import type { Debugger } from "node:inspector";
import { SourceMap, type SourceMapPayload } from "node:module";
import { fileURLToPath } from "node:url";

export interface Place {
  file: string;
  line: number;
}

export class Script {
  readonly #map: SourceMap | undefined;
  /** What the map's sources are relative to. */
  readonly #base: string;

  constructor(
    readonly url: string,
    mapUrl = "",
  ) {
    const inline = /^data:.*?;base64,(.*)/.exec(mapUrl)?.[1];
    this.#base = url;
    try {
      if (!inline && mapUrl) this.#base = new URL(mapUrl, url).href;
      const text = inline
        ? Buffer.from(inline, "base64")
        : mapUrl && readFileSync(new URL(this.#base));
      if (text) this.#map = new SourceMap(JSON.parse(text.toString()) as SourceMapPayload);
    } catch {
      // Without its map, a script has its own lines.
    }
  }

  get isMapped(): boolean {
    return this.#map !== undefined;
  }

  /** Nothing for code that a compiler added. V8 stops just past a statement that `returns`. */
  placeOf(
    { lineNumber, columnNumber = 0 }: Debugger.Location,
    returns: boolean,
  ): Place | undefined {
    if (!this.#map) return { file: fileURLToPath(this.url), line: lineNumber + 1 };
    const entry = this.#map.findEntry(lineNumber, Math.max(0, columnNumber - Number(returns)));
    if (!("originalSource" in entry)) return undefined;
    const source = new URL(entry.originalSource, this.#base);
    return source.protocol === "file:"
      ? { file: fileURLToPath(source), line: entry.originalLine + 1 }
      : undefined;
  }
}
