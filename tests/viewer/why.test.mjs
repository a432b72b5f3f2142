// Findings, two runs side by side, and health over time.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { press, shows, viewer } from "./browser.mjs";

const call = { id: "1", type: "function", function: { name: "renew", arguments: "{}" } };
const transcript = (result) => [
  { role: "user", content: "Renew my book." },
  { role: "assistant", tool_calls: [call] },
  { role: "tool", tool_call_id: "1", content: JSON.stringify(result) },
  { role: "assistant", content: "Your book is renewed." },
];

const app = viewer(async (project) => {
  const [results, ids] = [{ good: { due: "May" }, bad: { error: "<b>down</b>" } }, {}];
  for (const [name, result] of Object.entries(results)) {
    writeFileSync(join(project.folder, `${name}.json`), JSON.stringify(transcript(result)));
    await project.cli("import", `${name}.json`);
    ids[name] = JSON.parse(await project.cli("show", "--json")).id;
  }
  return ids;
});

test("a finding quotes its evidence as text, and leads to its step", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.bad}`);
  await shows(page.locator(".row:has(.blame)"), /tool renew.*ignored_error/);
  await page.getByTitle("See the findings").click();
  const finding = page.locator(".finding").first();
  await shows(finding, /renew.*<b>down<\/b>.*Fix/);
  await finding.locator(".to-step").first().click();
  await shows(page.locator(".row[aria-selected=true]"), /renew|llm/);
});

test("two runs stand side by side, at their first difference", async (t) => {
  const page = await app.open(t, `#/diff?a=${app.ids.good}&b=${app.ids.bad}`);
  const differences = page.getByRole("region", { name: "Differences" });
  await shows(page.locator(".between .badge"), ["output", "input"]);
  await shows(differences, /May.*<b>down<\/b>/);
  await press(page, "n");
  await shows(differences, /comes with an earlier one/);
  await differences.getByRole("link", { name: "Open in B" }).click();
  await shows(page.locator(".row[aria-selected=true]"), /llm/);
});

test("the dashboard counts the commonest findings", async (t) => {
  const page = await app.open(t, "#/dashboard");
  await shows(page.getByRole("region", { name: "Commonest findings" }), /1 run/);
});
