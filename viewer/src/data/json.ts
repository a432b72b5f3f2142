/** Reads recorded JSON without rounding its 64-bit integers, where the browser allows. */

const exact = JSON as {
  rawJSON?: (text: string) => unknown;
  isRawJSON?: (value: unknown) => boolean;
};

function keepDigits(_key: string, value: unknown, context?: { source?: string }): unknown {
  const long = typeof value === "number" && !Number.isSafeInteger(value);
  const digits = long && /^-?\d+$/.exec(context?.source ?? "")?.[0];
  return digits && exact.rawJSON ? exact.rawJSON(digits) : value;
}

export function parse(text: string): unknown {
  // A reviver is ten times slower, so it is used only where it may matter.
  return JSON.parse(text, /[:,[]\s*-?\d{16}/.test(text) ? keepDigits : undefined);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  const plain = typeof value === "object" && value !== null && !Array.isArray(value);
  return plain && !exact.isRawJSON?.(value);
}

export function isArray(value: unknown): value is unknown[] {
  return Array.isArray(value);
}

/** Tools often return their JSON as a string. */
export function unwrapped(value: unknown): unknown {
  if (typeof value !== "string" || !/^\s*[[{]/.test(value)) return value;
  try {
    return parse(value);
  } catch {
    return value;
  }
}

/** A string as it is, and anything else as JSON. */
export function asText(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value ?? null, null, 2);
}

export function same(a: unknown, b: unknown): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}
