// Starts the machine's Chrome or Chromium, or else the build inside @sparticuz/chromium.

import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliDecompressSync } from "node:zlib";

const modules = fileURLToPath(new URL("../../viewer/node_modules/", import.meta.url));
const { chromium } = createRequire(modules)("playwright-core");

export function launch() {
  const executablePath = process.env.CHROME_BIN ?? installed();
  return chromium.launch(executablePath ? { executablePath } : packaged());
}

function installed() {
  const names = ["google-chrome", "google-chrome-stable", "chromium"];
  return [
    ...process.env.PATH.split(delimiter).flatMap((folder) => names.map((it) => join(folder, it))),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    "C:\\Program Files\\Google\\Chrome\\Application\\chrome.exe",
  ].find((path) => existsSync(path) && !path.startsWith("/snap/"));
}

// The package's own launcher unpacks its libraries only on AWS, and turns off web security.
function packaged() {
  if (process.platform !== "linux" || process.arch !== "x64")
    throw new Error("The viewer's tests need Chrome or Chromium. Install one, or set CHROME_BIN.");
  const folder = join(modules, ".chromium");
  if (!existsSync(folder)) unpack(folder);
  const env = { ...process.env, LD_LIBRARY_PATH: join(folder, "lib") };
  if (!existsSync("/etc/fonts/fonts.conf")) env.FONTCONFIG_PATH = folder;
  return { executablePath: join(folder, "chromium"), env, args: ["--disable-gpu"] };
}

function unpack(folder) {
  const draft = mkdtempSync(`${folder}-`);
  const read = (name) =>
    brotliDecompressSync(readFileSync(join(modules, "@sparticuz/chromium/bin", name)));
  writeFileSync(join(draft, "chromium"), read("chromium.br"), { mode: 0o755 });
  for (const name of ["al2023", "swiftshader", "fonts"])
    execFileSync("tar", ["-xf", "-", "-C", draft], { input: read(`${name}.tar.br`) });
  const fonts = '<dir prefix="relative">fonts</dir><cachedir prefix="relative">cache</cachedir>';
  writeFileSync(join(draft, "fonts.conf"), `<fontconfig>${fonts}</fontconfig>`);
  try {
    renameSync(draft, folder);
  } catch (error) {
    // Another test file was quicker.
    if (!existsSync(folder)) throw error;
    rmSync(draft, { recursive: true });
  }
}
