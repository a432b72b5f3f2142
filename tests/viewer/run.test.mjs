// One run: its steps, its timeline, its conversations and its graphs.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";

import { copied, labelled, press, shows, until, viewer } from "./browser.mjs";

const app = viewer(async (project) => {
  const ids = await project.record("support", "trials", "teams");
  await project.recordLangGraph();
  return ids;
});
const rows = (page) => page.locator(".row .name");
const chosen = (page) => page.locator(".row[aria-selected=true] .name");
const detail = (page) => page.getByRole("region", { name: "Detail" });

test("the keyboard walks and folds the tree, and the URL follows", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.support}`);
  await shows(rows(page), /^rebook-trip\nprofile\nplanner\ngpt-4o\nticket\ntimetable\n/);
  await press(page, "ArrowDown", "ArrowDown", "ArrowLeft");
  await shows(rows(page), /^rebook-trip\nprofile\nplanner\nbooker\n/);
  await press(page, "ArrowRight", "ArrowRight", "ArrowDown");
  await shows(detail(page).getByRole("region", { name: "Output" }), /serial: 9223372036854775807/);
  await until(() => page.url(), /\?step=3$/);
  await page.reload();
  await shows(chosen(page), ["ticket"]);

  await detail(page).getByRole("region", { name: "Input" }).getByRole("button").click();
  await copied(page, '{\n  "code": "QX7P2"\n}');
  await press(page, "c");
  await copied(page, /"index": 3,.*"serial": 9223372036854775807/s);
});

test("the step at fault is one key or one click away, and slow steps are marked", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.support}`);
  await page.getByRole("region", { name: "Failed steps" }).getByRole("button").click();
  await shows(chosen(page), ["rebook"]);
  await press(page, "Home");
  await shows(chosen(page), ["rebook-trip"]);
  await press(page, "e");
  await shows(page.locator(".error-box p"), ["TimeoutError: the seat service did not answer"]);

  const paced = await app.open(t, `#/runs/${app.ids.teams}`);
  await shows(paced.locator(".row:has(.slow) .preview"), /The second verdict/);
});

test("a search within the run keeps the steps that hold the text, and those above", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.support}`);
  await page.getByLabel("Search this run").fill("did not answer");
  await shows(rows(page), ["rebook-trip", "booker", "rebook"]);
  await press(page, "Escape");
  await until(() => rows(page).count(), 11);
});

test("the timeline chooses a step, and zooms", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.support}`);
  await page.locator(".timeline .is-error").click();
  await shows(chosen(page), ["rebook"]);
  const width = async () => (await page.locator(".timeline .chosen").boundingBox()).width;
  assert.ok((await width()) < 1300);
  await press(page, "z");
  await until(async () => (await width()) > 1300, true);
  await page.getByRole("button", { name: "Zoom out" }).click();
  await until(() => page.url(), /\?step=8$/);

  const { y } = await page.locator(".timeline").boundingBox();
  await page.mouse.move(300, y + 10);
  await page.mouse.down();
  await page.mouse.move(600, y + 10);
  await page.mouse.up();
  await until(() => page.url(), /span=[\d.]+_[\d.]+$/);
});

test("a model call reads as a conversation, with what is new marked", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.support}?step=5`);
  await shows(page.locator(".since"), ["Since step 2: 3 new"]);
  await shows(page.locator(".message.new .role"), ["Assistant", "Tool", "Tool"]);
  await shows(page.locator(".message.new .call b"), ["ticket()", "timetable()"]);
  const reply = page.locator(".message.reply");
  await shows(reply.locator("strong"), ["Bergen"]);
  await shows(reply.locator("tbody tr").first(), ["F4 61 08:25 15:08 0 kr"]);
  await shows(reply.locator(".reasoning"), /only the fares differ/);
  await reply.getByRole("button", { name: "Plain text" }).click();
  await shows(reply, /\*\*Bergen\*\*/);
  await page.getByRole("button", { name: "Show 2 unchanged messages" }).click();
  await shows(page.locator(".role-system"), /booking agent/);

  await press(page, "3");
  await shows(page.getByRole("tabpanel"), /timetable .*Trains on a day/);
  await press(page, "4");
  await shows(page.getByRole("tabpanel"), /POST http.*chat\/completions → 200/);
});

test("what was dropped or changed shows, also against the session's previous run", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.follow_up}?step=0`);
  await shows(page.locator(".since"), /^Since step 9 of run \w+: 2 new, 1 changed, 4 dropped$/);
  await shows(page.locator(".message.changed ins"), ["terse"]);
  await page.getByRole("button", { name: "Show 3 dropped messages" }).click();
  await shows(page.locator(".message.dropped .role"), ["User", "Assistant", "Tool", "Tool"]);
  await until(() => page.locator(".message img").evaluate((image) => image.naturalWidth), 120);
});

test("a call is compared with its own agent's previous call", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.teams}?step=2`);
  await shows(page.locator(".since"), ["Since step 0: 2 new"]);
});

test("a session is one thread, in which each message is said once", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.support}`);
  await page.getByRole("link", { name: "ada-1" }).click();
  await shows(page.locator(".rule a"), ["rebook-trip", "follow-up"]);
  const roles = "System User Assistant Tool Tool Assistant User Assistant Tool Assistant";
  await shows(page.locator(".turn:nth-child(-n+5) .role"), roles.split(" "));
  await press(page, "End", "Enter");
  await shows(page.locator("h1"), ["follow-up"]);
});

test("replayed, faulted and mocked steps differ, and a fork links to its parent", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.mocked}`);
  await shows(page.locator(".row .origin"), ["mocked"]);
  await page.goto(`${app.url}#/runs/${app.ids.fork}?step=2`);
  await shows(page.locator(".row .origin"), ["replayed", "faulted", "replayed"]);
  await press(page, "f");
  await copied(page, `wakeline replay ${app.ids.fork} --from 2`);
  await page.getByRole("link", { name: app.ids.original.slice(0, 8) }).click();
  await shows(detail(page), new RegExp(`id ${app.ids.original}`));
});

test("a recording's fork command survives the shell", async (t) => {
  const { url } = await app.project.serve("recordings");
  const page = await app.open(t, `${url}#/runs/latest?step=1`);
  const command = await page.locator("footer code").innerText();
  const words = execFileSync("sh", ["-c", `printf '%s\\n' ${command}`], { encoding: "utf8" });
  assert.match(words, /^wakeline\nreplay\n.*recordings\/it's \$HOME; \(new\)\.jsonl\n--from\n1\n$/);
});

test("the graph puts parallel steps side by side, and zooms", async (t) => {
  const page = await app.open(t, `#/runs/${app.ids.support}?view=graph`);
  const node = (name) => page.getByRole("button", { name, exact: true });
  const box = (name) => node(name).boundingBox();
  const [call, left, right] = await Promise.all(["2 gpt-4o", "3 ticket", "4 timetable"].map(box));
  assert.equal(left.y, right.y);
  assert.ok(call.y < left.y && left.x + left.width < right.x);
  await press(page, "+");
  await until(async () => (await box("3 ticket")).width > left.width, true);
  await press(page, "0");
  await node("4 timetable").click();
  await shows(detail(page).locator("h2"), ["timetable"]);
});

test("LangGraph's graph shows the path, visits, the active node and its change", async (t) => {
  const page = await app.open(t, "#/runs/latest?view=graph");
  await shows(
    page.locator(".path button"),
    /3 draft\n4 review\n.*8 review\n9 publish\n11 publish$/s,
  );
  await labelled(page.locator(".node.unvisited"), ["escalate, 0 visits"]);
  await labelled(page.locator(".edge.untaken"), ["escalate to __end__", "review to escalate"]);

  const draft = page.getByRole("button", { name: "draft, 3 visits" });
  await draft.click();
  await labelled(page.locator(".edge.active"), ["recall to draft", "search to draft"]);
  await draft.click();
  await labelled(page.locator(".node[aria-current=true]"), ["draft, 3 visits"]);
  await labelled(page.locator(".edge.active"), ["review to draft"]);
  const change = page.getByRole("region", { name: "State change" });
  await shows(change, ["State change Visit 2 of 3 to draft. revision 1 2"]);
  // The reducer appends, so the node's one note is an addition and not a replacement.
  await press(page, "ArrowRight");
  await shows(change, ["State change Visit 2 of 3 to review. notes[3] Revision 2 was read."]);

  // Its parallel sibling adds to the same list.
  await page.getByRole("button", { name: "search, 1 visit" }).click();
  await shows(
    change,
    /^State change Visit 1 of 1 to search\. notes\[0\] The line opened in 1909\.$/,
  );

  await page.getByRole("button", { name: "As it ran" }).click();
  await until(() => page.locator(".node.group").count(), 2);
});
