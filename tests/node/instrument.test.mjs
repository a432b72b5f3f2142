// instrument() records the global fetch, and carries the current step into child processes.

import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";

import { ASK, completion, delta, FINISH, json, provider, raw, stream } from "./provider.mjs";
import { quietly, script } from "./script.mjs";
import { allRuns, assertHas, freshFolder, onlyRun, paths, test } from "./store.mjs";

async function calling(t, source, env, replies = [json(completion("Hello"))]) {
  const { url, requests } = await provider(t, ...replies);
  const prelude = `
    import assert from "node:assert";
    import { instrument } from "wakeline";
    const url = "${url}";
    const init = { method: "POST", body: ${JSON.stringify(JSON.stringify(ASK))} };
    const ask = async (send = fetch) => (await send(url + "/v1/chat/completions", init)).json();`;
  assert.equal(quietly(await script(t, prelude + source, { env })), "");
  return requests;
}

test("a model call through the global fetch is one step, however often it is called", async (t) => {
  await calling(
    t,
    `
    instrument();
    const hooked = fetch;
    instrument();
    assert.equal(fetch, hooked);
    await run("chat", async () => {
      await ask();
      await ask((url, init) => fetch(new Request(url, init)));
    });`,
  );
  const run = await onlyRun(t.dir);
  assert.deepEqual(
    run.steps.map(({ llm }) => llm.text),
    ["Hello", "Hello"],
  );
  assert.equal(run.usage.inputTokens, 20);
});

for (const [place, setUp] of [
  ["above", `instrument(); const send = wrapFetch(options);`],
  ["below", `globalThis.fetch = wrapFetch(options); instrument(); const send = fetch;`],
  ["beside", `const send = wrapFetch(options); instrument();`],
]) {
  test(`with a wrapFetch ${place} the hook there is one step, with its options`, async (t) => {
    await calling(t, `const options = { name: "mine", tags: ["beta"] }; ${setUp} await ask(send);`);
    const run = await onlyRun(t.dir);
    assertHas(run, { name: "mine", tags: ["beta"] });
    assert.deepEqual([run.steps.length, run.usage.inputTokens], [1, 10]);
  });
}

const OTHER_CALLS = `
  instrument();
  await run("browse", async () => {
    for (const options of [undefined, { method: "POST", body: "a=1", headers: new Map([["x-a", "1"]]).entries() }]) {
      const response = await fetch(url + "/page", options);
      if (!process.env.WAKELINE_HTTP) assert.equal(Object.getPrototypeOf(response), Response.prototype);
      await response.text();
    }
    await assert.rejects(fetch(), TypeError);
  });`;

test("other requests are left untouched", async (t) => {
  const [, { body, headers }] = await calling(t, OTHER_CALLS);
  assert.deepEqual([String(body), headers["x-a"]], ["a=1", "1"]);
  assert.deepEqual((await onlyRun(t.dir)).steps, []);
});

test("other requests are http steps when that is asked for", async (t) => {
  await calling(t, OTHER_CALLS, { WAKELINE_HTTP: "1" });
  const { steps } = await onlyRun(t.dir);
  assert.deepEqual(
    steps.map(({ kind, http }) => [kind, http.method]),
    [
      ["http", "GET"],
      ["http", "POST"],
    ],
  );
});

test("model calls through node:http are recorded, once", async (t) => {
  const replies = [
    raw(gzipSync(JSON.stringify(completion("Packed"))), { "content-encoding": "gzip" }),
    stream(delta("Stre"), delta("amed"), FINISH),
    json(completion("Wrapped")),
    raw("a page"),
    (response) => response.destroy(),
  ];
  const source = `
    import { once } from "node:events";
    import { request } from "node:http";
    import { buffer } from "node:stream/consumers";
    instrument();
    async function send(address, { body }) {
      const sent = request(address, { method: "POST" });
      sent.write(body.slice(0, 9));
      const [response] = await once(sent.end(Buffer.from(body.slice(9))), "response");
      return new Response(await buffer(response));
    }
    const chat = url + "/v1/chat/completions";
    await run("chat", async () => {
      await send(chat, init);
      assert.match(await (await send(chat, init)).text(), /amed/);
      await ask(wrapFetch(send));
      await send(url + "/page", { body: "a=1" });
      await assert.rejects(send(chat, init), { code: "ECONNRESET" });
    });`;
  await calling(t, source, {}, replies);
  const { steps, usage } = await onlyRun(t.dir);
  assert.deepEqual(
    steps.map(({ status, input, llm }) => [status, input, llm.text]),
    [
      ["ok", ASK, "Packed"],
      ["ok", ASK, "Streamed"],
      ["ok", ASK, "Wrapped"],
      ["error", ASK, ""],
    ],
  );
  assert.equal(usage.inputTokens, 30);
});

test("every way to start a child puts its steps under the current step", async (t) => {
  const files = {
    "child.mjs": `import { event } from "wakeline"; event(process.env.WORD ?? "child");`,
  };
  const source = `
    import assert from "node:assert";
    import { exec, execFile, execFileSync, execSync, fork, spawn, spawnSync } from "node:child_process";
    import { once } from "node:events";
    import { promisify } from "node:util";
    import { instrument } from "wakeline";
    instrument();
    const [node, args, line] = [process.execPath, ["child.mjs"], '"' + process.execPath + '" child.mjs'];
    const options = Object.freeze({ env: Object.freeze({ WORD: "own" }) });
    const before = { ...process.env };
    const ways = {
      spawn: () => once(spawn(node, args, options), "close"),
      fork: () => once(fork("child.mjs"), "close"),
      exec: () => promisify(exec)(line),
      execFile: () => new Promise((resolve) => execFile(node, args, resolve)),
      spawnSync: () => spawnSync(node, args, options),
      shell: () => spawnSync(line, { shell: true }),
      execSync: () => execSync(line),
      execFileSync: () => execFileSync(node, args),
    };
    await run("parent", async () => {
      for (const [name, way] of Object.entries(ways)) await step.run(name, async () => void (await way()));
      assert.throws(() => spawnSync(node, args, "wrong"), { code: "ERR_INVALID_ARG_TYPE" });
    });
    assert.deepEqual({ ...process.env }, before);`;
  quietly(await script(t, source, { files }));
  assert.deepEqual(
    paths(await onlyRun(t.dir)).filter((path) => path.includes("/")),
    [
      "spawn/own",
      "fork/child",
      "exec/child",
      "execFile/child",
      "spawnSync/own",
      "shell/child",
      "execSync/child",
      "execFileSync/child",
    ],
  );
});

test("it records nothing by itself, in the main thread or a worker, and lets both end", async (t) => {
  const files = {
    "preload.cjs": `require("wakeline").instrument();`,
    "worker.mjs": `console.log("worked");`,
  };
  const source = `import { Worker } from "node:worker_threads"; new Worker("./worker.mjs"); event("only");`;
  assert.equal(
    quietly(await script(t, source, { files, flags: ["--require", "./preload.cjs"] })),
    "worked\n",
  );
  assert.equal((await allRuns(t.dir)).length, 1);
});

test("a framework that an adapter does not fit works as before, with one warning", async (t) => {
  const folder = join(freshFolder(), "node_modules/ai/dist");
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "index.mjs"), `export const generateText = () => "unchanged";`);
  const { code, stdout, stderr } = await script(
    t,
    `
    import { instrument } from "wakeline";
    instrument();
    console.log((await import(${JSON.stringify(join(folder, "index.mjs"))})).generateText());`,
  );
  assert.deepEqual([code, stdout], [0, "unchanged\n"]);
  assert.match(stderr, /^wakeline: a hook failed[^\n]*\n$/);
});
