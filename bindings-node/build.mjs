// Builds the npm package into dist/: the native module for this platform, and the JavaScript.
// With --no-native, the native modules must be in dist/ already, as they are in a release.

import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, mkdirSync, renameSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const output = (program, args) =>
  execFileSync(program, args, {
    cwd: here(".."),
    encoding: "utf8",
    maxBuffer: Infinity,
    stdio: ["ignore", "pipe", "inherit"],
  });

function buildNative() {
  const args = "build --release --locked -p wakeline-node --message-format=json-render-diagnostics";
  const library = output("cargo", args.split(" "))
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
    .find((message) => message.executable === null && message.target?.name === "wakeline_node")
    .filenames.find((file) => /\.(so|dylib|dll)$/.test(file));
  // Renamed into place: writing over a library crashes the processes that have it loaded.
  const target = here(`dist/wakeline.${process.platform}-${process.arch}.node`);
  copyFileSync(library, `${target}.new`);
  renameSync(`${target}.new`, target);
}

mkdirSync(here("dist"), { recursive: true });
if (!process.argv.includes("--no-native")) buildNative();
const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
execFileSync(process.execPath, [tsc, "-p", here(".")], { stdio: ["ignore", 2, 2] });
chmodSync(here("dist/cli.js"), 0o755);
