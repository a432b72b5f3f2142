// How a process ends, and how several processes and threads share a store.

import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";

import { Store } from "wakeline";

import { quietly, script, start } from "./script.mjs";
import { allRuns, assertHas, onlyRun, paths, test } from "./store.mjs";

const names = async () => (await new Store().runs()).map(({ name }) => name).sort();

for (const [how, ending, code] of [
  ["ends", "", 0],
  ["throws", "throw new Error('crash')", 1],
  ["leaves a rejection unhandled", "Promise.reject(new Error('crash'))", 1],
  ["calls process.exit", "setInterval(() => {}, 1000); process.exit(3)", 3],
]) {
  test(`everything is stored when a script ${how} without a flush`, async (t) => {
    const source = `run("job", () => { for (let i = 0; i < 1000; i++) event("tick"); }); ${ending}`;
    assertHas(await script(t, source), { code, stdout: "" });
    const { status, complete, steps } = await onlyRun();
    assert.deepEqual([status, complete, steps.length], ["ok", true, 1000]);
  });
}

test("an exit inside a step leaves it interrupted", async (t) => {
  quietly(await script(t, `run("job", () => tool("quit", process.exit)(0));`));
  const { status, steps } = await onlyRun();
  assert.deepEqual([status, steps[0].status], ["interrupted", "interrupted"]);
});

for (const before of [[], ["early"]]) {
  test(`a later exit handler's run is stored${before.length ? "" : ", even as the first"}`, async (t) => {
    const source = `
      ${JSON.stringify(before)}.forEach((name) => event(name));
      process.on("exit", () => run("goodbye", () => event("last")));`;
    quietly(await script(t, source));
    assert.deepEqual(await names(), [...before, "goodbye"]);
    const recorded = await new Store().get();
    assert.deepEqual([recorded.status, paths(recorded)], ["ok", ["last"]]);
  });
}

test("open steps and unread streams do not keep the process alive", async (t) => {
  const source = `
    step.run("pending", () => new Promise(() => {}));
    tool("generator", function* () { yield 1; yield 2; })().next();
    globalThis.kept = await wrapFetch(async () => new Response("unread"))("http://127.0.0.1/");`;
  quietly(await script(t, source));
  assert.deepEqual(
    (await allRuns()).map(({ status }) => status),
    ["interrupted", "cancelled", "cancelled"],
  );
});

test("nothing is written to stdout, even when the store cannot be used", async (t) => {
  const source = `console.log(tool("add", (a, b) => a + b)(1, 2), await flush());`;
  assert.equal(quietly(await script(t, source)), "3 true\n");
  const { code, stdout, stderr } = await script(t, source, {
    env: { WAKELINE_DIR: "main.mjs/store" },
  });
  assert.deepEqual([code, stdout], [0, "3 false\n"]);
  assert.match(stderr, /^wakeline: .*main\.mjs.*\n$/);
});

for (const signal of ["SIGKILL", "SIGTERM"]) {
  test(`after ${signal} the run is interrupted, with the step that was in flight`, async (t) => {
    const source = `
      run("job", async () => {
        event("done");
        await tool("hang", () => new Promise(() => setInterval(() => {}, 1000)))({ on: "this" });
      });`;
    const { child, ended } = start(t, source);
    // The script never flushes, so only the store can tell when the writer has caught up.
    const peek = () => new Store().get().catch(() => undefined);
    while ((await peek())?.steps.length !== 2)
      await setTimeout(10, undefined, { signal: t.signal });
    assert.equal((await onlyRun()).status, "running");
    child.kill(signal);
    assert.equal((await ended).signal, signal);
    const { status, steps } = await onlyRun();
    assert.deepEqual([status, steps[0].status], ["interrupted", "ok"]);
    assertHas(steps[1], { name: "hang", status: "interrupted", input: { on: "this" } });
  });
}

test("the application's own signal handler runs", async (t) => {
  const source = `
    const timer = setInterval(() => {}, 1000);
    process.on("SIGTERM", () => { event("stopping"); clearInterval(timer); });
    event("started");
    console.log("ready");`;
  const { child, ended, printed } = start(t, source);
  await printed("ready");
  child.kill("SIGTERM");
  quietly(await ended);
  assert.deepEqual(await names(), ["started", "stopping"]);
});

test("16 processes create the store at once", async (t) => {
  const source = `process.stdin.resume().on("end", () => event("p" + process.pid)); console.log("ready");`;
  const programs = Array.from({ length: 16 }, () => start(t, source));
  await Promise.all(programs.map(({ printed }) => printed("ready")));
  for (const { child } of programs) child.stdin.end();
  for (const { ended } of programs) quietly(await ended);
  assert.deepEqual(await names(), programs.map(({ child }) => `p${child.pid}`).sort());
});

test("an agent may read the store's files while other processes come and go", async (t) => {
  const source = `
    import { readdirSync, readFileSync } from "node:fs";
    import { createInterface } from "node:readline";
    const dir = process.env.WAKELINE_DIR;
    const grep = tool("grep", () => {
      for (const name of readdirSync(dir, { recursive: true }))
        try { readFileSync(dir + "/" + name); } catch {}
    });
    await run("agent", async () => {
      await flush();
      for await (const turn of createInterface({ input: process.stdin })) {
        grep(turn);
        console.log(turn, await flush());
      }
    });`;
  const { child, ended, printed } = start(t, source);
  for (let turn = 0; turn < 5; turn++) {
    child.stdin.write(`${turn}\n`);
    await printed(`${turn} true`);
    // A process that took itself for the store's last user would delete the log as it left.
    quietly(await script(t, `event("visitor");`));
    const [{ id }] = await new Store().runs({ name: "agent" });
    const { status, steps } = await new Store().get(id);
    assert.deepEqual([status, steps.length], ["running", turn + 1]);
  }
  child.stdin.end();
  quietly(await ended);
  const [agent, ...visitors] = await allRuns();
  assertHas(agent, { status: "ok", complete: true });
  assert.deepEqual([agent.steps.map(({ input }) => input), visitors.length], [[..."01234"], 5]);
});

test("ES modules and CommonJS share one context and the same exports", async (t) => {
  const source = `
    import assert from "node:assert/strict";
    import * as imported from "wakeline";
    import required from "./other.cjs";
    for (const name of Object.keys(required)) assert.equal(imported[name], required[name], name);
    run("esm", () => required.event("cjs"));`;
  quietly(
    await script(t, source, { files: { "other.cjs": `module.exports = require("wakeline");` } }),
  );
  assert.deepEqual(paths(await onlyRun()), ["cjs"]);
});

const WORKER = `
  const { parentPort, workerData } = require("node:worker_threads");
  const { event, run } = require("wakeline");
  run(workerData, () => { for (let i = 0; i < 100; i++) event("tick", { input: new Set([i]) }); });
  parentPort.postMessage("done");
  if (workerData === "terminated") setInterval(() => {}, 1000);`;
const WORKERS = `
  import { once } from "node:events";
  import { Worker } from "node:worker_threads";
  const work = (workerData) => new Worker("./worker.cjs", { workerData });
  await once(work("first"), "exit");
  await Promise.all([once(work("second"), "exit"), once(work("third"), "exit")]);
  const stuck = work("terminated");
  await once(stuck, "message");
  await stuck.terminate();`;

async function assertWorkersRecorded() {
  assert.deepEqual(
    (await allRuns()).map(({ name, status, steps }) => `${name} ${status} ${steps.length}`).sort(),
    ["first ok 100", "second ok 100", "terminated ok 100", "third ok 100"],
  );
}

test("worker threads share the engine that the main thread configured", async (t) => {
  const source = `configure({ dir: ${JSON.stringify(t.dir)} }); ${WORKERS}`;
  quietly(
    await script(t, source, { files: { "worker.cjs": WORKER }, env: { WAKELINE_DIR: "unused" } }),
  );
  await assertWorkersRecorded();
});

for (const ending of ["", "process.exit(0)"]) {
  test(`workers' runs are stored when only they load the package${ending && ", on process.exit"}`, async (t) => {
    quietly(await script(t, WORKERS + ending, { files: { "worker.cjs": WORKER }, bare: true }));
    await assertWorkersRecorded();
  });
}

test("a bundle that took the package in is told to leave it external", async (t) => {
  const source = `
    import { cpSync } from "node:fs";
    cpSync("node_modules/wakeline/bindings-node/dist", "bundle", { recursive: true, filter: (path) => !path.includes(".node") });
    await import("./bundle/index.js");`;
  const { code, stderr } = await script(t, source, { bare: true });
  assert.equal(code, 1);
  assert.match(stderr, /mark "wakeline" as external/);
});
