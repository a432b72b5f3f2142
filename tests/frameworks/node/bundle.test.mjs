// A program that a real bundler has packed records, if the package was left external.

import assert from "node:assert/strict";
import { createRequire } from "node:module";

import { project, quietly, script } from "../../node/script.mjs";
import { onlyRun, paths, test } from "../../node/store.mjs";

// It comes with tsx.
const examples = new URL("../../../examples/frameworks/node/", import.meta.url);
const { buildSync } = createRequire(examples)("esbuild");

const FILES = {
  "app.mjs": `
    import { run } from "wakeline";
    import search from "./tools.cjs";
    run("bundled", () => search("Oslo"));`,
  "tools.cjs": `module.exports = require("wakeline").tool("search", (query) => [query]);`,
};
// What an ES module needs for the bundler's own calls of `require`.
const REQUIRE = `import { createRequire } from "node:module"; const require = createRequire(import.meta.url);`;

function runBundle(t, format, external) {
  const { outputFiles } = buildSync({
    absWorkingDir: project(FILES),
    entryPoints: ["app.mjs"],
    bundle: true,
    minify: true,
    platform: "node",
    write: false,
    logLevel: "error",
    banner: { js: format === "esm" ? REQUIRE : "" },
    format,
    external,
  });
  const name = format === "esm" ? "bundle.mjs" : "bundle.cjs";
  return script(t, `import "./${name}";`, { bare: true, files: { [name]: outputFiles[0].text } });
}

for (const format of ["esm", "cjs"]) {
  test(`a bundle in ${format} records through one engine`, async (t) => {
    quietly(await runBundle(t, format, ["wakeline"]));
    assert.deepEqual(paths(await onlyRun()), ["search"]);
  });
}

test("a bundle that holds the package says what to do", async (t) => {
  const { code, stderr } = await runBundle(t, "cjs", []);
  assert.equal(code, 1);
  assert.match(stderr, /Error: wakeline cannot find .* mark "wakeline" as external/);
});
