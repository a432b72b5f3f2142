/** Turns the package's own names between TypeScript's spelling and JSON's. Never users' data. */

/** Settings or filters as the engine reads them. */
export function optionsJson(options: object): string {
  const named = snakeKeys(options);
  for (const [name, value] of Object.entries(named)) {
    // JSON would make these null, which means that the option was not given.
    if ((typeof value === "number" || value instanceof Date) && Number.isNaN(Number(value)))
      named[name] = String(value);
  }
  return JSON.stringify(named);
}

export function snakeKeys(object: object): Record<string, unknown> {
  return rekey(object, (key) => key.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`));
}

export function camelKeys(object: object): Record<string, unknown> {
  return rekey(object, (key) => key.replace(/_(\w)/g, (_, letter: string) => letter.toUpperCase()));
}

function rekey(object: object, rename: (key: string) => string): Record<string, unknown> {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [rename(key), value]));
}
