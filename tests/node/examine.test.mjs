// Diff, diagnosis, feedback and health checks, through the TypeScript functions.

import assert from "node:assert/strict";

import { checkHealth, diagnose, diff, diffGroup, feedback, run, step, tool } from "wakeline";

import { test } from "./store.mjs";

const model = step("model", { kind: "llm" }, (messages) =>
  messages.length > 1 ? "Your book is renewed." : "Wait.",
);

function renew(result) {
  const asked = { role: "user", content: "Renew my book." };
  model([asked]);
  tool("renew", () => result)();
  return model([asked, { role: "tool", content: JSON.stringify(result) }]);
}

const record = (result) => run("renewal", ({ id }) => renew(result) && id);
const [GOOD, BAD] = [{ dueBack: "May" }, { error: "the service is down" }];

test("diff and diffGroup find where runs part, and leave users' keys as they are", async () => {
  const [good, same, bad] = [GOOD, GOOD, BAD].map(record);
  assert.equal((await diff(good, same)).same, true);
  const { firstDivergence, toDict } = await diff(good, bad);
  assert.equal(firstDivergence.kind, "output");
  assert.equal(toDict().first_divergence.summary, firstDivergence.summary);
  assert.equal((await diff(good, bad, { steps: 0 })).same, true);
  const group = await diffGroup([good, same], { failed: [bad] });
  assert.deepEqual([group.pathCount, group.toDict().path_count], [1, 1]);
  assert.match(JSON.stringify(group.separators), /renew/);
  await assert.rejects(diff(good, 7), { name: "UsageError" });
});

test("diagnose gives findings, and feedback is evidence", async () => {
  const [good, bad] = [GOOD, BAD].map(record);
  assert.equal((await diagnose(good)).health, "healthy");
  const { health, findings } = await diagnose(bad);
  assert.notEqual(health, "healthy");
  assert.match(JSON.stringify(findings), /the service is down/);
  await feedback(good, false, { comment: "It is the wrong book" });
  assert.match(JSON.stringify(await diagnose(good)), /the wrong book/);
});

test("checkHealth retries, and then stops", async () => {
  const actions = [];
  await run("loop", async () => {
    for (const result of [GOOD, BAD, BAD]) {
      renew(result);
      actions.push((await checkHealth({ maxRetries: 1 })).action);
    }
  });
  assert.deepEqual(actions, ["continue", "retry", "stop"]);
});
