// Performs a case's checks on the latest run: `perform.mjs CASE`. Prints how each came out.

import { readFileSync } from "node:fs";

import { Store, WakelineError } from "wakeline";
import { expect } from "wakeline/testing";

const FUNCTIONS = {
  odd: (number) => number % 2 === 1,
  even: (number) => number % 2 === 0,
  long: (text) => text.length > 20,
  short: (text) => text.length <= 20,
};

const camel = (name) => name.replace(/_(\w)/g, (_, letter) => letter.toUpperCase());

function revive(_, value) {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  if ("$re" in value) return new RegExp(value.$re, value.flags);
  if ("$fn" in value) return FUNCTIONS[value.$fn];
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [camel(key), member]));
}

const chain = expect(await new Store().get());

function perform([method, first, options]) {
  try {
    chain[camel(method)](...(first === null ? [] : [first]), options);
    return true;
  } catch (error) {
    if (!(error instanceof WakelineError)) throw error;
    return `${error.code}: ${error.message}`;
  }
}

const { checks } = JSON.parse(readFileSync(process.argv[2], "utf8"), revive);
console.log(JSON.stringify({ outcomes: checks.map(perform), snapshot: chain.snapshot() }));
