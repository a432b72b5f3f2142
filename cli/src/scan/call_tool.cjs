// Calls one function of a file, for `wakeline scan --tools --live tool`.

const { readFileSync, writeFileSync } = require("node:fs");
const { pathToFileURL } = require("node:url");

const [file, name, result] = process.argv.slice(1);

import(pathToFileURL(file).href).then(async (exported) => {
  const call = exported[name] ?? exported.default[name];
  let told;
  try {
    told = { value: (await call(...JSON.parse(readFileSync(0, "utf8")))) ?? null };
  } catch (error) {
    told = { error: String(error) };
  }
  writeFileSync(result, JSON.stringify(told));
  process.exit(0);
});
