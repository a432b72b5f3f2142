// A store that fills while it is watched.

import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";

import { press, shows, until, viewer } from "./browser.mjs";

const app = viewer();

test("the empty state gives way to a run, whose steps appear as they happen", async (t) => {
  const page = await app.open(t);
  await shows(page.locator(".notice"), /No runs yet.*wakeline run -- python agent.py/);
  const agent = app.project.begin("patient");
  await shows(page.locator("tbody tr"), /^running patient/);
  await page.getByRole("link", { name: "patient" }).click();
  await page.getByRole("treeitem", { name: "waiting" }).click();
  await shows(page.locator(".detail .badge"), ["running"]);

  agent.stdin.end("at last\n");
  await shows(page.locator(".row .name"), ["patient", "waiting", "afterwards"]);
  await shows(page.getByRole("region", { name: "Output" }), /at last/);
  await shows(page.locator(".heading .badge"), ["ok"]);
});

test("it catches up when its server comes back", async (t) => {
  const { url, child } = await app.project.serve();
  const page = await app.open(t, url);
  await shows(page.getByRole("status"), ["Live"]);
  child.kill();
  await once(child, "exit");
  await shows(page.getByRole("status"), ["Reconnecting…"]);
  await app.project.record("failing");
  await app.project.serve("--port", new URL(url).port);
  await shows(page.locator("tbody tr"), /^error refund/);
});

test("of a large run, only what is in sight is drawn", async (t) => {
  const { large } = await app.project.record("large:10000");
  const page = await app.open(t, `#/runs/${large}?step=5001`);
  await shows(page.locator(".row[aria-selected=true]"), /^5001 tool fetch/);
  await page.getByRole("tree").evaluate((tree) => tree.scrollTo(0, tree.scrollHeight));
  await shows(page.locator(".row").last(), /^9999 /);
  assert.ok((await page.locator("*").count()) < 1500);

  await press(page, "End", "g");
  await until(
    () => page.locator(".node[aria-current=true]").getAttribute("aria-label"),
    "9999 fetch",
  );
  assert.ok((await page.locator(".node").count()) < 500);
});
