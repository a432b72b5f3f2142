/** `configure`. */

import { type Exporter, type Sampler, setExporter, setSampler } from "./callbacks.js";
import { rethrow, UsageError } from "./errors.js";
import { optionsJson } from "./names.js";
import { native } from "./native.js";

/** A size is a number of bytes, or text such as "500MB". */
export interface Settings {
  profile?: "development" | "production" | "debug";
  /** The store's folder. */
  dir?: string;
  /** Seals what is stored. Any string serves as a passphrase. */
  key?: string;
  keyFile?: string;
  /** Stops all recording. */
  disabled?: boolean;
  /** The URL of a fleet's store; "local" for the folder; false for the exporters alone. */
  store?: boolean | string;
  /** The most disk that runs may take while they wait for a fleet's store. */
  spoolBytes?: number | string;
  log?: "off" | "warnings" | "runs";
  capture?: "full" | "structure";
  maskPersonal?: boolean;
  maskKeys?: readonly string[];
  maskPatterns?: readonly (string | RegExp)[];
  maskExcept?: readonly string[];
  /** The share of runs to keep. One that fails is always kept. */
  sampleRate?: number;
  onlyFailed?: boolean;
  /** Says of each run that begins whether to keep it. */
  sampler?: Sampler | false;
  /** The most memory for runs that are held in case they fail. */
  heldBytes?: number | string;
  /** The most memory that steps may take while they wait to be stored. */
  queueBytes?: number | string;
  /** What a step does when that memory is used up. */
  onFull?: "drop" | "block";
  maxSteps?: number;
  /** Older runs are pruned, as in "30d". */
  maxAge?: string;
  maxSize?: number | string;
  /** "stderr", files and URLs that get each step and run as a line of JSON, and "otlp". */
  export?: string | readonly string[];
  exportHeaders?: Record<string, string>;
  /** Puts messages, inputs, outputs and metadata in the spans that "otlp" exports. */
  otlpContent?: boolean;
  exporter?: Exporter | false;
  /** The model that judges, such as "gpt-4o-mini" or "ollama:llama3.2". */
  judge?: string;
  judgeUrl?: string;
  judgeKey?: string;
  /** Diagnoses each run as it ends, and tags it with its health. */
  diagnose?: boolean;
  /** The file of the project's rules. It is read when the process first records. */
  rules?: string;
  /** Makes `instrument()` record HTTP requests that are no model calls too. */
  http?: boolean;
  /** Makes a run of each conversation or burst, which ends after this many idle seconds. */
  split?: boolean | number;
  /** Your own providers: each name's base URL. */
  providers?: Record<string, string>;
  /** Your own prices by model, in US dollars per million tokens. A name may end in `*`. */
  prices?: Record<
    string,
    { input: number; output?: number; cacheRead?: number; cacheWrite?: number }
  >;
}

/** Changes settings. What is given here wins over the variables and `wakeline.toml`. */
export function configure({ sampler, exporter, ...settings }: Settings): void {
  for (const [name, given] of Object.entries({ sampler, exporter }))
    if (given && typeof given !== "function")
      throw new UsageError(`${name} must be a function or false`);
  if (Array.isArray(settings.maskPatterns)) settings.maskPatterns = settings.maskPatterns.map(text);
  try {
    native.configure(optionsJson(settings));
  } catch (error) {
    rethrow(error);
  }
  if (sampler !== undefined) setSampler(sampler);
  if (exporter !== undefined) setExporter(exporter);
}

function text(pattern: string | RegExp): string {
  if (typeof pattern === "string") return pattern;
  const flags = pattern.flags.replace(/[^ims]/g, "");
  return (flags && `(?${flags})`) + pattern.source;
}
