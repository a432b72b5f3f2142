/** A text field that edits one parameter of the address. */

import { useLayoutEffect, useRef } from "preact/hooks";

import type { Query } from "../data/server";
import { useKeys } from "../shell/keys";
import { amend } from "../shell/route";

const TYPING_MS = 250;

export function Field(props: { name: string; label: string; query: Query; shortcut?: string }) {
  const value = props.query[props.name] ?? "";
  const input = useRef<HTMLInputElement>(null);
  const timer = useRef<number | undefined>(undefined);
  const typed = () => input.current?.value.trim();
  function commit() {
    clearTimeout(timer.current);
    amend({ [props.name]: typed() });
  }
  useLayoutEffect(() => {
    if (input.current && typed() !== value) input.current.value = value;
  }, [value]);
  useLayoutEffect(() => () => clearTimeout(timer.current), []);
  useKeys(props.shortcut ? { [props.shortcut]: () => input.current?.select() } : {});

  return (
    <input
      ref={input}
      type="search"
      name={props.name}
      aria-label={props.label}
      placeholder={props.shortcut ? `${props.label}  ( ${props.shortcut} )` : props.label}
      autocomplete="off"
      spellcheck={false}
      onInput={() => {
        clearTimeout(timer.current);
        timer.current = setTimeout(commit, TYPING_MS);
      }}
      onKeyDown={(event) => {
        if (event.isComposing || !["Enter", "ArrowDown", "Escape"].includes(event.key)) return;
        event.preventDefault();
        if (event.key === "Escape") event.currentTarget.value = "";
        commit();
        event.currentTarget.blur();
      }}
    />
  );
}
