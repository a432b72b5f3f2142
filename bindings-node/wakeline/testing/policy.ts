/** A policy as code gives it, and as the core reads it. */

import { fileURLToPath } from "node:url";
import { types } from "node:util";

import { snakeKeys } from "../names.js";

interface Limits {
  allowedTools?: readonly string[];
  maxLlmCalls?: number;
  /** In all, or by tool. */
  maxToolCalls?: number | Record<string, number>;
  maxTokens?: number;
  maxCostUsd?: number;
}

interface Rules extends Limits {
  perTurn?: Limits;
  /** From `START` or a tool, the tools that may come next, or `END`. */
  transitions?: Record<string, readonly string[]>;
  assertions?: readonly (string | object)[];
  mocks?: { llm?: unknown; tools?: Record<string, unknown>; unmocked?: "run" | "fail" };
}

/** A policy file, or its rules as plain data. */
export type Policy = string | URL | Rules;

/** @internal */
export function policyData(policy: Policy): unknown {
  if (policy instanceof URL) return fileURLToPath(policy);
  if (typeof policy === "string") return policy;
  const { perTurn, ...rest } = policy;
  const rules = { ...snakeKeys(rest), ...(perTurn && { per_turn: snakeKeys(perTurn) }) };
  return JSON.parse(JSON.stringify(rules, spellPatterns));
}

function spellPatterns(_: string, value: unknown): unknown {
  if (!types.isRegExp(value)) return value;
  const flags = value.flags.replace(/[^ims]/g, "");
  return { $matches: flags ? `(?${flags})${value.source}` : value.source };
}
