/** The classes that a replay may rebuild. A recorded name is looked up here, and nowhere else. */

import { UsageError } from "../errors.js";

export type AnyClass<T = unknown> = abstract new (...args: never[]) => T;

interface Entry {
  Class: AnyClass;
  revive: ((data: unknown) => unknown) | undefined;
}

const classes = new Map<string, Entry>();

/**
 * Lets a replay give back instances of `Class`, or throw them. An instance gets the recorded public
 * fields without its constructor being run. A class with private state or a `toJSON` needs `revive`
 * or a static `fromJSON`, which is given what was recorded.
 */
export function register<T>(Class: AnyClass<T>, revive?: (data: never) => T): void {
  if (typeof Class !== "function" || !Class.name) throw new UsageError("register a named class");
  const { fromJSON } = Class as { fromJSON?: (data: never) => T };
  classes.set(Class.name, { Class, revive: (revive ?? fromJSON?.bind(Class)) as Entry["revive"] });
}

/** @internal */
export function registered(name: string): Entry | undefined {
  return classes.get(name);
}
