// A project in which the test runners and a copy of the package are installed, as a user has them.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

import { completion, json, provider } from "../node/provider.mjs";
import { freshFolder } from "../node/store.mjs";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

export const FRAMEWORKS = here("../../examples/frameworks/node/node_modules");

/** Its client is wrapped by nobody, and takes hold of `fetch` as it loads. */
const AGENT = `
  const OpenAI = require("openai");
  const client = new OpenAI({ apiKey: "test" });
  exports.ask = async (content) =>
    (await client.chat.completions.create({ model: "gpt-4o", messages: [{ role: "user", content }] })).choices[0].message.content;`;

export function install(files) {
  const folder = freshFolder();
  const modules = join(folder, "node_modules");
  mkdirSync(modules);
  for (const name of readdirSync(here("node_modules")).filter((name) => name[0] !== "."))
    symlinkSync(here(`node_modules/${name}`), join(modules, name), "junction");
  symlinkSync(here("../../node_modules/openai"), join(modules, "openai"), "junction");
  // Through a link, the package would look for the runners in the checkout.
  for (const path of ["package.json", "bindings-node/dist"])
    cpSync(here(`../../${path}`), join(modules, "wakeline", path), { recursive: true });
  for (const [name, text] of Object.entries({ "package.json": "{}", "agent.cjs": AGENT, ...files }))
    writeFileSync(join(folder, name), text);
  return folder;
}

/** A project with `files`, and a provider that shouts the prompt back. */
export async function suite(t, files) {
  const server = await provider(t, (response) =>
    json(completion(promptOf(server.requests.at(-1)).toUpperCase()))(response),
  );
  const folder = install(files);

  /** Runs a program in node_modules. `asked` are the prompts that reached the provider. */
  async function run([program, ...args], env = {}) {
    const child = spawn(process.execPath, [join("node_modules", program), ...args], {
      cwd: folder,
      env: {
        PATH: process.env.PATH,
        NO_COLOR: "1",
        OPENAI_BASE_URL: `${server.url}/v1`,
        WAKELINE_DIR: t.dir,
        ...env,
      },
    });
    t.after(() => child.kill("SIGKILL"));
    let output = "";
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (text) => (output += text));
    const [code] = await once(child, "close");
    return { code, output, asked: server.requests.splice(0).map(promptOf).sort() };
  }
  return { folder, run };
}

function promptOf({ body }) {
  return JSON.parse(body).messages.at(-1).content;
}
