// The list of runs, search, the dashboard, and what surrounds every page.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { press, shows, until, viewer } from "./browser.mjs";

const app = viewer((project) => project.record("many", "support", "failing"));
const names = (page) => page.locator("tbody tr td:nth-child(2) .name");

test("runs come newest first, a page at a time, and open by keyboard", async (t) => {
  const page = await app.open(t);
  await shows(names(page), /^refund\nfollow-up\nrebook-trip\nping 59\n/);
  await shows(page.locator("tbody tr").first(), /error refund .*ValueError: no such order/);
  assert.equal(await names(page).count(), 50);
  await page.getByRole("button", { name: "Show older runs" }).click();
  await until(() => names(page).count(), 63);

  await press(page, "ArrowDown", "ArrowDown", "ArrowDown", "Enter");
  await shows(page.locator("h1"), ["rebook-trip"]);
  await page.goBack();
  await shows(names(page), /^refund/);
});

test("filters narrow the list, and live in its URL", async (t) => {
  const page = await app.open(t);
  await page.getByLabel("Tag").fill("beta");
  await shows(names(page), ["follow-up", "rebook-trip"]);
  await page.getByLabel("Status").selectOption("error");
  await shows(page.locator("h2:visible"), ["No run matches"]);
  await page.getByLabel("Tag").fill("");
  await until(() => page.url(), /#\/\?status=error$/);
  await page.reload();
  await shows(names(page), ["refund"]);

  await page.getByLabel("Since").fill("a while");
  await shows(page.getByRole("alert"), /a while/);
});

test("a search leads to the step that holds the text", async (t) => {
  const page = await app.open(t);
  await shows(names(page), /^refund/);
  await press(page, "/");
  await page.keyboard.type("良い旅");
  await press(page, "Enter");
  await shows(page.locator("tbody mark"), ["良い旅"]);
  await press(page, "Enter");
  await shows(page.locator("h1"), ["follow-up"]);
  await shows(page.locator(".message.reply mark"), ["良い旅"]);
});

test("the dashboard has totals, charts that lead to their runs, and breakdowns", async (t) => {
  const page = await app.open(t, "#/dashboard");
  await shows(page.locator(".totals b"), /^63\n1\n[\d.]+ ms\n[\d,]+\n\$0\.0\d+$/);
  await shows(page.locator("figcaption b"), ["Runs", "Errors", "Latency", "Tokens", "Cost"]);
  await shows(page.locator(".breakdown tbody tr"), /^gpt-4o 5 0 /);
  await page.getByRole("tab", { name: "By tool" }).click();
  await shows(page.locator(".breakdown tbody tr"), /rebook 1 1 /);

  await page.getByLabel("Name").fill("refund");
  await shows(page.getByRole("group", { name: "Errors" }), ["Errors 1 100% of runs"]);
  await page.getByRole("figure", { name: "Errors" }).locator(".bars").click();
  await until(() => page.url(), /name=refund&since=.*&until=/);
  await shows(names(page), ["refund"]);
});

test("the theme follows the system until one is chosen", async (t) => {
  const page = await app.open(t, "", { colorScheme: "dark" });
  const isLight = () =>
    page.evaluate(() => /255/.test(getComputedStyle(document.body).backgroundColor));
  assert.equal(await isLight(), false);
  await page.getByRole("button", { name: "Theme" }).click();
  await until(isLight, true);
  await page.reload();
  await until(isLight, true);
  await press(page, "?");
  await shows(page.getByRole("dialog"), /Keyboard shortcuts/);
});

test("an unknown run or page says so", async (t) => {
  const page = await app.open(t, "#/runs/ffffffffffff");
  await shows(page.getByRole("alert"), /ffffffffffff/);
  await page.goto(`${app.url}#/nowhere/%E0`);
  await shows(page.locator("h2:visible"), ["There is no such page"]);
});

test("a recording that cannot be read is named above the others", async (t) => {
  const folder = join(app.project.folder, "recordings");
  mkdirSync(folder);
  await app.project.cli(
    "export",
    app.ids.failing,
    "--format",
    "jsonl",
    "-o",
    join(folder, "whole.jsonl"),
  );
  writeFileSync(
    join(folder, "torn.jsonl"),
    readFileSync(join(folder, "whole.jsonl"), "utf8") + "{torn",
  );
  const page = await app.open(t, (await app.project.serve(folder)).url);
  await shows(names(page), ["refund"]);
  await shows(page.getByRole("alert"), /torn\.jsonl/);
});

test("under a base path and a key, it asks for the key or takes it from the URL", async (t) => {
  const { url } = await app.project.serve(
    "--api-key",
    "open-sesame-0123456789",
    "--base-path",
    "/a/b",
  );
  const page = await app.open(t, url);
  await page.getByLabel("API key").fill("wrong");
  await press(page, "Enter");
  await shows(page.getByRole("alert"), ["The server refused that key."]);
  await page.getByLabel("API key").fill("open-sesame-0123456789");
  await press(page, "Enter");
  await names(page).getByText("refund").click();
  await page.getByRole("button", { name: "Export" }).click();
  const download = page.waitForEvent("download");
  await page.getByRole("button", { name: "JSON", exact: true }).click();
  assert.equal(JSON.parse(readFileSync(await (await download).path())).id, app.ids.failing);

  const linked = await app.open(t, `${url}#key=open-sesame-0123456789`);
  await shows(linked.getByRole("status"), ["Live"]);
  await until(() => linked.url(), `${url}#/`);
  await linked.reload();
  await shows(names(linked), /^refund/);
});
