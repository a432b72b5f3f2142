// A folder with a store of its own, in which agents are recorded and `wakeline serve` runs.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const PYTHON = inCheckout(".venv/bin/python");
const AGENTS = inCheckout("tests/viewer/agents.py");

export class Project {
  folder = realpathSync(mkdtempSync(join(tmpdir(), "wakeline-viewer-")));
  #children = [];
  #options = {
    cwd: this.folder,
    maxBuffer: 2 ** 28,
    env: {
      ...Object.fromEntries(
        Object.entries(process.env).filter(
          ([name]) => !/^(WAKELINE|LANG(SMITH|CHAIN))_/.test(name),
        ),
      ),
      WAKELINE_DIR: join(this.folder, "store"),
    },
  };

  async #python(...args) {
    return (await promisify(execFile)(PYTHON, args, this.#options)).stdout;
  }

  cli(...args) {
    return this.#python("-m", "wakeline", ...args);
  }

  /** Records scenes of agents.py, and gives the ids of their runs by name. */
  async record(...scenes) {
    return JSON.parse(await this.#python(AGENTS, ...scenes));
  }

  recordLangGraph() {
    const program = [
      inCheckout(".venv-agents/bin/python"),
      inCheckout("tests/viewer/essay_graph.py"),
    ];
    return this.cli("run", "--", ...program);
  }

  /** Starts a scene that goes on when it is sent a line. */
  begin(scene) {
    return this.#start(AGENTS, scene);
  }

  /** Starts a server, and gives its address and process. */
  async serve(...args) {
    const child = this.#start(
      "-m",
      "wakeline",
      "serve",
      ...(args.includes("--port") ? [] : ["--port", "0"]),
      ...args,
    );
    let said = "";
    const url = await new Promise((resolve, reject) => {
      for (const stream of [child.stdout, child.stderr])
        stream.on("data", (text) => {
          const found = /(http:\/\/[^\s#]+)\S*\s/.exec((said += text));
          if (found) resolve(found[1].replace(/\/?$/, "/"));
        });
      child.on("exit", () => reject(new Error(`wakeline serve ended: ${said}`)));
    });
    return { url, child };
  }

  #start(...args) {
    const child = spawn(PYTHON, args, this.#options);
    this.#children.push({ child, ended: once(child, "exit") });
    return child;
  }

  async remove() {
    for (const { child } of this.#children) child.kill("SIGKILL");
    await Promise.all(this.#children.map(({ ended }) => ended));
    rmSync(this.folder, { recursive: true, force: true });
  }
}
