/** Edits one file, which is checked as it is typed, and runs it. */

import { useEffect, useRef, useState } from "preact/hooks";

import { useLoad } from "../data/load";
import type { ProjectFile } from "../data/results";
import type { Server } from "../data/server";
import { go, href } from "../shell/route";
import { Waiting } from "../widgets/notice";
import { Runner } from "./runner";

const TYPING_MS = 250;

/** What is not saved yet, so that a look at another file loses nothing. */
const drafts = new Map<string, ProjectFile>();
addEventListener("beforeunload", (event) => {
  if (drafts.size) event.preventDefault();
});

interface Props {
  server: Server;
  path?: string;
  starter?: ProjectFile;
  onSaved: () => void;
}

export function Editor(props: Props) {
  const { server, path = "", starter } = props;
  const { value, error } = useLoad(async () => starter ?? server.file(path), [path]);
  return value ? <Sheet {...props} read={value} /> : <Waiting error={error} />;
}

function Sheet({ server, read, starter, onSaved }: Props & { read: ProjectFile }) {
  const [saved, setSaved] = useState(read);
  const [file, setFile] = useState(drafts.get(read.path) ?? read);
  const [settled, setSettled] = useState(file);
  const [refusal, setRefusal] = useState<string>();
  const gutter = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(file), TYPING_MS);
    return () => clearTimeout(timer);
  }, [file]);
  const checked = useLoad(() => server.validate(settled), [settled]);
  const mistake = refusal ?? checked.error?.message ?? checked.value?.mistake;
  const isChanged = !!starter || file.text !== saved.text;

  function change(next: ProjectFile) {
    if (next.text === saved.text) drafts.delete(read.path);
    else drafts.set(read.path, next);
    setFile(next);
    setRefusal(undefined);
  }
  async function save() {
    const stored = await server.save(file);
    drafts.delete(read.path);
    setSaved(stored);
    setFile((now) => ({ ...now, revision: stored.revision }));
    onSaved();
    if (starter) go(href(["project"], { path: stored.path }));
  }
  async function revert() {
    const stored = starter ?? (await server.file(read.path));
    change(stored);
    drafts.delete(read.path);
    setSaved(stored);
  }
  const act = (work: () => Promise<void>) => () =>
    void work().catch((error: unknown) => setRefusal((error as Error).message));

  return (
    <div class="pane">
      <div class="heading">
        {starter ? (
          <input
            class="gap"
            aria-label="Path"
            value={file.path}
            onInput={(event) => change({ ...file, path: event.currentTarget.value })}
          />
        ) : (
          <h1>{file.path}</h1>
        )}
        <span class="gap" />
        <button disabled={!isChanged} onClick={act(revert)}>
          Revert
        </button>
        <button disabled={!isChanged} onClick={act(save)}>
          Save
        </button>
      </div>
      <div class="sheet">
        <div ref={gutter} aria-hidden="true">
          {file.text.split("\n").map((_, at) => (
            <div class={checked.value?.line === at + 1 ? "blamed" : undefined}>{at + 1}</div>
          ))}
        </div>
        <textarea
          aria-label="Text"
          spellcheck={false}
          wrap="off"
          value={file.text}
          onInput={(event) => change({ ...file, text: event.currentTarget.value })}
          onScroll={(event) => gutter.current?.scrollTo(0, event.currentTarget.scrollTop)}
          onKeyDown={(event) => {
            if (event.key !== "s" || !(event.ctrlKey || event.metaKey)) return;
            event.preventDefault();
            act(save)();
          }}
        />
      </div>
      <pre
        class={`validity ${mistake ? "failure" : "dim"}`}
        aria-label="Validity"
        aria-live="polite"
      >
        {mistake ?? (checked.value ? `Valid${isChanged ? ", not saved" : ""}` : "Checking…")}
      </pre>
      {!starter && /\.(wakeline|suite)\.\w+$/.test(file.path) && (
        <Runner
          server={server}
          path={file.path}
          names={checked.value?.names ?? []}
          ready={!isChanged}
        />
      )}
    </div>
  );
}
