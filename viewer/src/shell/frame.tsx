/** The bar above every page. */

import type { ComponentChildren } from "preact";
import { useLayoutEffect } from "preact/hooks";

import { Help } from "./help";
import { useKeys } from "./keys";
import { usePreference } from "./preferences";

export const LOGO = "M1 11c2.5 0 2-7 4.5-7s2 8 4.5 8 2-4 5-4";

export function Frame(props: { links?: ComponentChildren; children: ComponentChildren }) {
  const [theme, setTheme] = usePreference("theme");
  useLayoutEffect(() => {
    if (theme) document.documentElement.dataset.theme = theme;
  }, [theme]);
  function switchTheme() {
    const dark = theme ? theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    setTheme(dark ? "light" : "dark");
  }
  useKeys({ T: switchTheme });

  return (
    <>
      <header class="bar">
        <a class="brand" href="#/">
          <svg viewBox="0 0 16 16" aria-hidden="true">
            <path d={LOGO} />
          </svg>
          wakeline
        </a>
        {props.links}
        <span class="gap" />
        <Help />
        <button class="quiet" onClick={switchTheme} title="Light or dark (T)">
          Theme
        </button>
      </header>
      <main>{props.children}</main>
    </>
  );
}
