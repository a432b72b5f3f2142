/** The project's test files by kind, and the one that is open. */

import { useState } from "preact/hooks";

import { useLoad } from "../data/load";
import type { FileKind } from "../data/results";
import type { Query, Server } from "../data/server";
import { href, useTitle } from "../shell/route";
import { Notice, Waiting } from "../widgets/notice";
import { Editor } from "./editor";
import { KINDS } from "./starters";

export function ProjectPage({ server, query }: { server: Server; query: Query }) {
  const [saves, setSaves] = useState(0);
  const { value, error } = useLoad(() => server.project(), [saves]);
  useTitle(query.path ?? "Project");
  if (!value) return <Waiting error={error} />;
  const starter = Object.hasOwn(KINDS, query.new ?? "") ? KINDS[query.new as FileKind] : undefined;
  return (
    <div class="project">
      <nav class="scroll" aria-label="Files">
        {Object.entries(KINDS).map(([kind, { title }]) => (
          <section aria-label={title}>
            <div class="line">
              <h2 class="gap">{title}</h2>
              <a href={href(["project"], { new: kind })} aria-label={`New ${kind} file`}>
                New
              </a>
            </div>
            {value.files
              .filter((file) => file.kind === kind)
              .map(({ path, names, mistake }) => (
                <a
                  class="file"
                  href={href(["project"], { path })}
                  aria-current={path === query.path}
                >
                  {path} {mistake !== null && <span class="badge error">invalid</span>}
                  <span class="name dim">{names.join(", ")}</span>
                </a>
              ))}
          </section>
        ))}
      </nav>
      {query.path || starter ? (
        <Editor
          key={query.path ?? query.new}
          server={server}
          path={query.path}
          starter={starter && { path: `new${starter.ending}`, text: starter.text }}
          onSaved={() => setSaves((count) => count + 1)}
        />
      ) : (
        <div>
          <Notice title="Choose a file, or make one">
            <p class="dim">{value.root}</p>
          </Notice>
        </div>
      )}
    </div>
  );
}
