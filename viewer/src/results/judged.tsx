/** In a run's heading, the way to the results that last judged it. */

import { useLoad } from "../data/load";
import type { Server } from "../data/server";
import { href } from "../shell/route";
import { Fact } from "../widgets/badges";
import { holdsResults } from "./list";

export function Judged({ server, run }: { server: Server; run: string }) {
  const { value } = useLoad(() => server.history({ run, limit: "1" }), [run], holdsResults);
  const [results] = value ?? [];
  const at = results?.cases.findIndex((it) => it.run === run) ?? -1;
  if (!results) return null;
  return (
    <Fact label={results.command}>
      <a href={href(["results", results.id], { case: String(at) })}>{results.cases[at]?.verdict}</a>
    </Fact>
  );
}
