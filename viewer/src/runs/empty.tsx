/** What a first visit sees. */

import { Command } from "../widgets/copy";
import { Notice } from "../widgets/notice";

export function NoRunsYet() {
  return (
    <Notice title="No runs yet">
      <p>Run your agent under wakeline, with no change to its code. It appears here as it runs.</p>
      <Command text="wakeline run -- python agent.py" />
      <Command text="npx wakeline run -- node agent.mjs" />
      <p>Or record from inside the program:</p>
      <Command text="import wakeline; wakeline.instrument()" />
      <Command text={'import { instrument } from "wakeline"; instrument();'} />
      <p class="dim">
        Recorded something already? Start <code>wakeline serve</code> in that project, or name its
        store with <code>--dir</code>.
      </p>
    </Notice>
  );
}
