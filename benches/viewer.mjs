// Prints how long the viewer takes to open a run of 50,000 steps, and its frame times in scrolling.

import { join } from "node:path";
import { pathToFileURL } from "node:url";

import { launch } from "../tests/viewer/chromium.mjs";
import { Project } from "../tests/viewer/project.mjs";

const OPENINGS = 5;
const FRAMES = 300;

const percentile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];

/** From the start of navigation until the first steps have been painted. */
async function opened() {
  const frame = () => new Promise(requestAnimationFrame);
  while (!document.querySelector("#step-0")) await frame();
  await frame();
  return performance.now();
}

/** The time between frames, while each scrolls further by `pixels`. */
async function scrolled([frames, pixels]) {
  const list = document.querySelector("[role=tree]");
  const times = [];
  while (times.length <= frames) {
    list.scrollTop += pixels;
    times.push(await new Promise(requestAnimationFrame));
  }
  return times.slice(1).map((time, at) => time - times[at]);
}

async function measure(browser, name, url) {
  const openings = [];
  let page;
  while (openings.length < OPENINGS) {
    await page?.close();
    page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
    await page.goto(url, { waitUntil: "commit" });
    openings.push(await page.evaluate(opened));
  }
  const cells = [percentile(openings, 0.5), Math.max(...openings)].map(
    (ms) => `${ms.toFixed(0)} ms`,
  );
  for (const pixels of [60, 4000]) {
    const frames = await page.evaluate(scrolled, [FRAMES, pixels]);
    cells.push(
      `${[0.5, 0.99].map((share) => percentile(frames, share).toFixed(1)).join(" / ")} ms`,
    );
  }
  await page.close();
  console.log(`| ${[name, ...cells].join(" | ")} |`);
}

const project = new Project();
const browser = await launch();
try {
  const { large } = await project.record("large:50000");
  const report = join(project.folder, "report.html");
  await project.cli("export", large, "--format", "html", "-o", report);
  console.log(
    "| 50,000 steps | opens, median | opens, slowest | frame p50 / p99, 60 px each | frame p50 / p99, 4,000 px each |",
  );
  console.log("| --- | --- | --- | --- | --- |");
  await measure(browser, "`wakeline serve`", `${(await project.serve()).url}#/runs/${large}`);
  await measure(browser, "one-file report", pathToFileURL(report).href);
} finally {
  await Promise.all([browser.close(), project.remove()]);
}
