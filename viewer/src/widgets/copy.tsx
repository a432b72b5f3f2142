/** Copying to the clipboard. */

import { useState } from "preact/hooks";

import { useKeys } from "../shell/keys";

async function copy(text: string): Promise<void> {
  if (isSecureContext) return navigator.clipboard.writeText(text);
  // A server on another machine has no clipboard API unless it speaks HTTPS.
  const fill = (event: ClipboardEvent) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill, { once: true });
  // eslint-disable-next-line @typescript-eslint/no-deprecated
  if (!document.execCommand("copy")) throw new Error("the browser refused to copy");
}

export function Copy(props: { text: () => string; label?: string; shortcut?: string }) {
  const [outcome, setOutcome] = useState<string>();
  function act() {
    void copy(props.text())
      .then(
        () => setOutcome("Copied"),
        () => setOutcome("Could not copy"),
      )
      .then(() => setTimeout(() => setOutcome(undefined), 1200));
  }
  return (
    <button class="quiet copy" onClick={act} aria-live="polite">
      {outcome ?? props.label ?? "Copy"}
      {props.shortcut && <Shortcut name={props.shortcut} action={act} />}
    </button>
  );
}

function Shortcut({ name, action }: { name: string; action: () => void }) {
  useKeys({ [name]: action });
  return <kbd aria-hidden="true">{name}</kbd>;
}

export function Command({ text, shortcut }: { text: string; shortcut?: string }) {
  return (
    <div class="command">
      <code>{text}</code>
      <Copy text={() => text} shortcut={shortcut} />
    </div>
  );
}
