// A project, a server and a browser for one test file. Every page is watched for misbehaviour.

import assert from "node:assert/strict";
import { after, before } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { launch } from "./chromium.mjs";
import { Project } from "./project.mjs";

const PATIENCE_MS = 30_000;

/** `prepare(project)` records the runs, and gives their ids. */
export function viewer(prepare = () => ({})) {
  const project = new Project();
  const it = { project, open };
  let browser;
  before(async () => {
    browser = await launch();
    it.ids = await prepare(project);
    it.url = (await project.serve()).url;
  });
  after(() => Promise.all([browser?.close(), project.remove()]));

  /** The test fails if the page throws, opens a dialog, breaks its policy or asks for more. */
  async function open(t, address = "", options = {}) {
    const context = await browser.newContext({
      viewport: { width: 1360, height: 860 },
      permissions: ["clipboard-read", "clipboard-write"],
      ...options,
    });
    context.setDefaultTimeout(PATIENCE_MS);
    const page = await context.newPage();
    const { href } = new URL(address, it.url);
    const [document] = href.split("#");
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on("dialog", (dialog) => faults.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
    page.on("console", (line) => /Security Policy/.test(line.text()) && faults.push(line.text()));
    context.on("request", (request) => {
      const url = request.url();
      if (url !== document && !url.startsWith(`${document}v1/`)) faults.push(`request: ${url}`);
    });
    t.after(async () => {
      await context.close();
      assert.deepEqual(faults, []);
    });
    await page.goto(href);
    return page;
  }
  return it;
}

/** Waits until `read` gives what is expected: an equal value, or text that matches a pattern. */
export async function until(read, expected) {
  const check = expected instanceof RegExp ? assert.match : assert.deepEqual;
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(20)) {
    const value = await read();
    try {
      return check(value, expected);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Waits for the texts of the elements: a list of them, or a pattern for them all, a line each. */
export function shows(locator, expected) {
  return until(async () => {
    const texts = (await locator.allInnerTexts()).map((text) => text.replace(/\s+/g, " ").trim());
    return expected instanceof RegExp ? texts.join("\n") : texts;
  }, expected);
}

export function labelled(locator, expected) {
  return until(() => locator.evaluateAll((all) => all.map((it) => it.ariaLabel)), expected);
}

export async function press(page, ...keys) {
  for (const key of keys) await page.keyboard.press(key);
}

export function copied(page, expected) {
  return until(() => page.evaluate(() => navigator.clipboard.readText()), expected);
}
