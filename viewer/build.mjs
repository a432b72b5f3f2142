// Bundles the app into built/, which is committed so that building wakeline needs no Node.
// With --check it writes nothing, and fails if built/ is stale.

import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { build } from "esbuild";

const here = import.meta.dirname;
const read = (...path) => readFileSync(join(here, ...path), "utf8").replaceAll("\r\n", "\n");

/** The licence of every package that the app depends on, which must travel with the bundle. */
function notices() {
  const packages = Object.entries(JSON.parse(read("package-lock.json")).packages);
  const texts = packages
    .filter(([folder, { dev, devOptional }]) => folder && !dev && !devOptional)
    .map(([folder, { version }]) => {
      const name = folder.replace("node_modules/", "");
      return `${name} ${version}\n\n${read(folder, "LICENSE").trim().replaceAll("*/", "* /")}`;
    });
  return `/*! This file includes:\n\n${texts.join("\n\n----\n\n")}\n*/\n`;
}

async function bundle(entry) {
  const { outputFiles } = await build({
    absWorkingDir: here,
    entryPoints: [entry],
    bundle: true,
    minify: true,
    lineLimit: 500,
    legalComments: "none",
    target: ["chrome123", "firefox120", "safari17.5"],
    write: false,
  });
  return outputFiles[0].text;
}

// Both files are inlined in a page. There `<!--` can keep a script from ending, and the Markdown
// lexer has it in its patterns.
const files = {
  "viewer.js": (await bundle("src/main.tsx")).replaceAll("<!--", "<!\\x2d-") + notices(),
  "viewer.css": await bundle("src/styles/index.css"),
};

for (const [name, text] of Object.entries(files)) {
  if (/<\/(script|style)|<!--/i.test(text)) throw new Error(`${name} cannot be inlined in a page`);
  if (!process.argv.includes("--check")) {
    mkdirSync(join(here, "built"), { recursive: true });
    writeFileSync(join(here, "built", name), text);
  } else if (!existsSync(join(here, "built", name)) || read("built", name) !== text) {
    console.error(`viewer/built/${name} is stale. Run: node viewer/build.mjs`);
    process.exitCode = 1;
  }
}
