/** Choices that outlast the page. A browser may refuse storage to a file, and then they do not. */

import { useState } from "preact/hooks";

type Area = "localStorage" | "sessionStorage";

export function usePreference(
  name: string,
  area: Area = "localStorage",
): [string | null, (value: string) => void] {
  const item = `wakeline.${name}`;
  const [value, setValue] = useState(() => attempt(() => window[area].getItem(item)));
  return [
    value,
    (chosen) => {
      setValue(chosen);
      attempt(() => window[area].setItem(item, chosen));
    },
  ];
}

function attempt<T>(action: () => T): T | null {
  try {
    return action();
  } catch {
    return null;
  }
}
