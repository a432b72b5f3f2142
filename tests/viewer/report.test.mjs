// The one-file report, and recorded markup in it and in the viewer.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";

import { copied, press, shows, until, viewer } from "./browser.mjs";

const leaks = [];
const elsewhere = createServer((request, response) =>
  response.end(String(leaks.push(request.url))),
);
await once(elsewhere.listen(0, "127.0.0.1"), "listening");
after(() => elsewhere.close());
const { port } = elsewhere.address();

const app = viewer((project) => project.record("support", `markup:${port}`));

async function report(id) {
  const file = join(app.project.folder, `${id}.html`);
  await app.project.cli("export", id, "--format", "html", "-o", file);
  return pathToFileURL(file).href;
}

test("a report is the same viewer, offline", async (t) => {
  const page = await app.open(t, `${await report(app.ids.support)}#/?step=5`, { offline: true });
  await shows(page.locator(".since"), ["Since step 2: 3 new"]);
  await shows(page.locator(".message.reply strong"), ["Bergen"]);
  await page.getByRole("link", { name: "step 2" }).click();
  await shows(page.locator(".message .role"), ["System", "User", "Assistant"]);

  // The messages that the file holds once are put back into the step.
  await press(page, "c");
  const { steps } = JSON.parse(await app.project.cli("show", app.ids.support, "--json"));
  await until(
    () => page.evaluate(async () => JSON.parse((await navigator.clipboard.readText()) || "0")),
    steps[2],
  );
  await press(page, "f");
  await copied(page, `wakeline replay ${app.ids.support} --from 2`);

  await page.getByLabel("Search this run").fill("the EARLY one");
  await shows(page.locator(".row:not(.context) .index"), ["7", "9"]);
  await press(page, "Escape", "g");
  await until(() => page.locator(".node").count(), 10);
  await press(page, "t");
  await until(() => page.locator(".turn").count(), 4);
});

async function assertInert(page) {
  const live = "script, style, iframe, img, [onerror]";
  assert.equal(await page.locator("#app").locator(live).count(), 0);
  const links = await page
    .locator("#app a")
    .evaluateAll((all) => all.map((a) => a.getAttribute("href")));
  const outward = links.filter((href) => !href.startsWith("#/"));
  assert.deepEqual(
    outward.filter((href) => href !== `http://127.0.0.1:${port}/manual`),
    [],
  );
  assert.deepEqual(leaks, []);
}

for (const where of ["viewer", "report"])
  test(`recorded markup stays text in the ${where}`, async (t) => {
    const id = app.ids.markup;
    const base = where === "report" ? await report(id) : app.url;
    const page = await app.open(t, `${base}#/runs/${id}?step=0`);
    await shows(page.locator("h1"), ["</script><script>alert(2)</script><!--<script>"]);
    const reply = page.locator(".message.reply");
    await shows(reply, /<script>alert\(1\)<\/script>.*\[a link\]\(javascript:alert\(4\)\)/);
    await shows(reply, /a picture, not loaded: http:.*leak\.png/);
    await shows(reply.getByRole("link"), ["the manual", "the manual"]);
    await reply.getByText("[a link]").last().click();
    await assertInert(page);

    for (const [query, selector] of [
      ["", ".detail .value"],
      ["step=0&tab=values", ".detail .value"],
      ["step=0&tab=json", ".detail pre"],
      ["step=2&view=graph", ".node.declared"],
      ["step=1&view=graph&graph=steps", ".node.group"],
      ["view=thread", ".turn"],
      [`q=${encodeURIComponent("<script>")}`, ".row mark"],
    ]) {
      await page.goto(`${base}#/runs/${id}?${query}`);
      await until(async () => (await page.locator(selector).allTextContents()).join(), /<script>/);
      await assertInert(page);
    }
  });

test("recorded markup stays text in lists and the dashboard", async (t) => {
  const page = await app.open(t);
  for (const address of ["#/", "#/?q=onerror", "#/dashboard?by=tag"]) {
    await page.goto(app.url + address);
    await shows(page.locator("tbody"), address.includes("q=") ? /onerror/ : /<script>/);
    await assertInert(page);
  }
});
