/** Sets the API keys without which SDKs refuse to start, while nothing can go live. */

/** How many open trials use each placeholder. */
const users = new Map<string, number>();

/** Returns the function that takes them back. */
export function lendKeys(keys: [variable: string, placeholder: string][]): () => void {
  const lent = keys.filter(([variable]) => users.has(variable) || !(variable in process.env));
  for (const [variable, placeholder] of lent) {
    users.set(variable, (users.get(variable) ?? 0) + 1);
    process.env[variable] ??= placeholder;
  }
  return () => {
    for (const [variable, placeholder] of lent) {
      const left = (users.get(variable) ?? 1) - 1;
      if (left > 0) users.set(variable, left);
      else if (users.delete(variable) && process.env[variable] === placeholder)
        Reflect.deleteProperty(process.env, variable);
    }
  };
}
