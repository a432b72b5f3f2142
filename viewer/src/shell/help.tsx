/** The list of shortcuts. */

import { useRef } from "preact/hooks";

import { useKeys } from "./keys";

const SHORTCUTS = [
  ["↑ ↓", "Previous or next run or step (also k and j)"],
  ["Enter", "Open the run"],
  ["← →", "Fold or unfold a step; in a graph, go along the path"],
  ["Home End", "First or last step"],
  ["e E", "Next or previous failed step"],
  ["m M", "Next or previous model call"],
  ["n N", "Next or previous difference between two runs"],
  ["/", "Search"],
  ["s g t", "Steps, graph or thread"],
  ["1 2 3 4 5", "The detail's tabs"],
  ["[ ]", "Scroll the step's detail"],
  ["z", "Zoom the timeline to the step, or back out"],
  ["+ - 0", "Zoom the graph, or fit it"],
  ["c f", "Copy the step's JSON, or its fork command"],
  ["r d R P", "Runs, dashboard, results or project"],
  ["T", "Light or dark"],
] as const;

export function Help() {
  const dialog = useRef<HTMLDialogElement>(null);
  const open = () => dialog.current?.showModal();
  useKeys({ "?": open });
  return (
    <>
      <button class="quiet" onClick={open}>
        Keys <kbd>?</kbd>
      </button>
      <dialog ref={dialog} aria-label="Keyboard shortcuts" onClick={() => dialog.current?.close()}>
        <h2>Keyboard shortcuts</h2>
        <dl class="pairs">
          {SHORTCUTS.map(([keys, action]) => (
            <>
              <dt>
                {keys.split(" ").map((key) => (
                  <kbd>{key}</kbd>
                ))}
              </dt>
              <dd>{action}</dd>
            </>
          ))}
        </dl>
      </dialog>
    </>
  );
}
