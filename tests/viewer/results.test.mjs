// Results and their history, and the project's files under --allow-run.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { shows, viewer } from "./browser.mjs";

const verdict = (score, label) => JSON.stringify({ reason: "<b>so</b> I find", score, label });
const scenario = (score) => `
agent: { endpoint: "\${NEVER_CALLED}", model: large }
turns: [Book R63]
tools: { book: { returns: seat 4 } }
judge: { model: judge, url: "\${NEVER_CALLED}" }
metrics: { helpfulness: 4 }
variants: { base: , small: { model: small } }
mock:
  llm: [{ tool: book }, You have seat 4.]
  judge: '${verdict(score, score < 4 ? "missing_information" : "none")}'
`;

const app = viewer(async (project) => {
  const file = join(project.folder, "trip.wakeline.yaml");
  writeFileSync(file, scenario(5));
  await project.cli("test");
  writeFileSync(file, scenario(2));
  await assert.rejects(project.cli("test"), { code: 1 });
});

test("results show variants side by side, their history, and the way to their runs", async (t) => {
  const page = await app.open(t, "#/results");
  await shows(page.locator("tbody tr"), /^failed test \. 2 failed.*\npassed test \. 2 passed/);
  await shows(page.locator(".bar nav a"), ["Runs", "Dashboard", "Results"]);
  await page.locator("tbody tr").first().click();
  const rows = page.getByRole("table", { name: "Side by side" }).locator("tr");
  await shows(rows, /^base small\ntrip failed failed\nhelpfulness 2 needs 4 missing_information/);
  const first = page.locator(".case").first();
  await shows(first.locator(".exchange"), /Book R63.*tool book mocked.*seat 4.*<b>so<\/b> I find/);
  await shows(first.locator(".history a"), ["✓", "✕"]);

  await first.getByRole("link", { name: "book" }).click();
  await shows(page.locator(".row[aria-selected=true]"), /tool book/);
  await page.locator(".heading").getByRole("link", { name: "failed" }).click();
  await page.locator(".heading .history a").first().click();
  await shows(page.locator(".heading"), /passed 2 passed/);
});

test("a scenario is made, mended, saved and run in the page", async (t) => {
  const { url } = await app.project.serve("--allow-run", "--api-key", "a-test-key");
  const page = await app.open(t, `${url}#key=a-test-key`);
  await page.getByRole("link", { name: "Project" }).click();
  await shows(page.locator(".file"), ["trip.wakeline.yaml trip"]);
  await page.getByRole("link", { name: "New scenario file" }).click();
  await page.getByLabel("Path").fill("more/echo.wakeline.yaml");
  const text = "agent: { command: cat }\nturn: Hello";
  await page.getByLabel("Text").fill(text);
  await shows(page.getByLabel("Validity"), /echo.wakeline.yaml:2: .*Did you mean `turns`/);
  await shows(page.locator(".blamed"), ["2"]);

  await page.getByLabel("Text").fill(text.replace("turn", "turns"));
  await page.getByRole("button", { name: "Save" }).click();
  await page.getByRole("button", { name: "Run", exact: true }).click();
  await shows(page.getByRole("log"), /turn 1: Hello → Hello passed: echo.* 1 passed$/);
  const saved = readFileSync(join(app.project.folder, "more/echo.wakeline.yaml"), "utf8");
  assert.equal(saved, text.replace("turn", "turns"));
  await page.getByRole("link", { name: "See the results" }).click();
  await shows(page.locator(".exchange"), /Hello Reply Hello/);
});
