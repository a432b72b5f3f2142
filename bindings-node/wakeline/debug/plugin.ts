/** The user's plug-in. Whatever goes wrong in it is a warning, and the default serves. */

import { pathToFileURL } from "node:url";

import { native } from "../native.js";
import { encode } from "../tape.js";

export interface Panes {
  state: unknown;
  store: unknown;
  tools: unknown[];
  replies: string[];
}

type Hook = (...args: unknown[]) => unknown;

const warned = new Set<string>();
let plugin: Record<string, unknown> = {};
let loading: Promise<void> | undefined;

export function loaded(): Promise<void> {
  const path = process.env.WAKELINE_DEBUGGER_PLUGIN;
  if (!path) return Promise.resolve();
  return (loading ??= import(pathToFileURL(path).href).then(
    (module: { default?: object }) => void (plugin = { ...module.default, ...module }),
    (error: unknown) => {
      warn("file", error);
    },
  ));
}

/** Nothing if there is no such function, or it fails. */
export function call(name: string, ...args: unknown[]): unknown {
  try {
    return (plugin[name] as Hook | undefined)?.(...args);
  } catch (error) {
    warn(name, error);
    return undefined;
  }
}

export function render({ state, store, tools, replies }: Panes): object {
  const text = (name: string, value: unknown): string | null => {
    const rendered = value === null ? null : call(name, value);
    return typeof rendered === "string" ? rendered : null;
  };
  return {
    state: text("renderState", state),
    store: text("renderStore", store),
    tools: tools.map((it) => text("renderTool", it)),
    replies: replies.map((it) => text("renderReply", it)),
  };
}

/** The edit of the state that it returns, or text to show. */
export function command(name: string, state: unknown, argument: string): unknown {
  const commands = Object(plugin.commands) as Record<string, Hook>;
  if (!Object.hasOwn(commands, name)) return `there is no command "${name}". ? lists them`;
  try {
    const result = commands[name]?.(state, argument);
    if (typeof result === "object" && result !== null) return result;
    return `${name}: ${typeof result === "string" ? result : "done"}`;
  } catch (error) {
    return `warning: the plug-in's command ${name} threw ${String(error)}`;
  }
}

function warn(name: string, error: unknown): void {
  if (!warned.has(name))
    native.converse(encode({ warn: `the plug-in's ${name} threw ${String(error)}` }));
  warned.add(name);
}
