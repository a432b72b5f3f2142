/** LangGraph's long-term store: each read and write as a `memory` step. */

import { type Class, intercept, patch } from "./kit.js";

interface Item {
  namespace: string[];
  key: string;
  value: unknown;
}

interface Store {
  get(namespace: string[], key: string): Promise<Item | null>;
  put(namespace: string[], key: string, value: unknown): unknown;
  delete(namespace: string[], key: string): unknown;
  search(namespace: string[], options?: object): Promise<Item[]>;
}

export const langgraphStore = [
  // What a graph hands to its nodes. It reaches the real store by `batch`, so nothing shows twice.
  patch<{ AsyncBatchedStore: Class<Store> }>(
    /\/@langchain\/langgraph-checkpoint\/dist\/store\/batch\.c?js$/,
    ["AsyncBatchedStore"],
    ({ AsyncBatchedStore }) => {
      hook(AsyncBatchedStore.prototype);
    },
  ),
  patch<{ BaseStore: Class<Store> }>(
    /\/@langchain\/langgraph-checkpoint\/dist\/store\/base\.c?js$/,
    ["BaseStore"],
    ({ BaseStore }) => {
      hook(BaseStore.prototype);
    },
  ),
];

function hook(store: Store): void {
  const memory = (name: string, input: object) => ({ kind: "memory" as const, name, input });
  intercept(store, "get", ([namespace, key]) => ({
    ...memory("store.get", { namespace, key }),
    shape: (value) => (value === null ? null : { namespace, key, value }),
    returned(item, step) {
      step.end(item?.value);
    },
  }));
  intercept(store, "put", ([namespace, key, value]) =>
    memory("store.put", { namespace, key, value }),
  );
  intercept(store, "delete", ([namespace, key]) => memory("store.delete", { namespace, key }));
  intercept(store, "search", ([namespace, options]) => ({
    ...memory("store.search", { namespace, ...options }),
    returned(items, step) {
      step.end(items.map(({ namespace, key, value }) => ({ namespace, key, value })));
    },
  }));
}
