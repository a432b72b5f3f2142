/** The command that replays a run up to a step, and goes live from there. */

import type { Run } from "../data/model";

export function replayCommand({ source, id }: Run, from?: number): string {
  // A path that begins with a dash would be read as an option.
  const name = (source ?? id).replace(/^-/, "./-");
  const word = /^[\w./:-]+$/.test(name) ? name : `'${name.replaceAll("'", `'"'"'`)}'`;
  return `wakeline replay ${word}${from === undefined ? "" : ` --from ${from}`}`;
}
