/** A row of tabs, each with a key. */

import { useKeys } from "../shell/keys";

export interface Tab {
  id: string;
  label: string;
  key: string;
}

export function Tabs(props: { tabs: Tab[]; chosen: string; onChoose: (id: string) => void }) {
  useKeys(Object.fromEntries(props.tabs.map(({ id, key }) => [key, () => props.onChoose(id)])));
  return (
    <div class="tabs" role="tablist">
      {props.tabs.map(({ id, label, key }) => (
        <button
          key={id}
          role="tab"
          aria-selected={id === props.chosen}
          title={`Press ${key}`}
          onClick={() => props.onChoose(id)}
        >
          {label}
        </button>
      ))}
    </div>
  );
}
