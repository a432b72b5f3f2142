/** The view's address, which is the URL's fragment: `#/runs/ID?step=3`. */

import { useLayoutEffect, useState } from "preact/hooks";

import { type Query, queryString } from "../data/server";

export interface Route {
  path: string[];
  query: Query;
}

// Browsers refuse to rewrite the URL as often as a held arrow key repeats.
const WRITE_MS = 120;

const listeners = new Set<(route: Route) => void>();
let current = read();
let pending: number | undefined;

addEventListener("hashchange", () => {
  clearTimeout(pending);
  publish(read());
});

function read(): Route {
  const hash = location.hash.slice(1).replace(/^key=/, "?key=");
  const [, path = "", query] = /^([^?]*)\??(.*)$/s.exec(hash) ?? [];
  return {
    path: path.split("/").filter(Boolean).map(decoded),
    query: Object.fromEntries(new URLSearchParams(query)),
  };
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

function publish(route: Route): void {
  current = route;
  for (const listener of listeners) listener(route);
}

export function href(path: string[], query: Query = {}): string {
  return `#/${path.map(encodeURIComponent).join("/")}${queryString(query)}`;
}

export function runHref(id: string, step?: number | null, query: Query = {}): string {
  return href(["runs", id], { step: step?.toString(), ...query });
}

export function go(address: string): void {
  location.hash = address;
}

/** Changes parameters of this view, without a new entry in the history. */
export function amend(changes: Query): void {
  publish({ path: current.path, query: { ...current.query, ...changes } });
  const from = location.hash;
  clearTimeout(pending);
  pending = setTimeout(() => {
    if (location.hash === from) history.replaceState(null, "", href(current.path, current.query));
  }, WRITE_MS);
}

export function useRoute(): Route {
  const [route, setRoute] = useState(current);
  useLayoutEffect(() => {
    listeners.add(setRoute);
    return () => void listeners.delete(setRoute);
  }, []);
  return route;
}

export function useTitle(title: string): void {
  useLayoutEffect(() => {
    document.title = `${title} · wakeline`;
  }, [title]);
}
