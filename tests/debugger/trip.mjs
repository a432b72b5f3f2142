// Its lines have the same numbers as those of trip.py.

import { once } from "node:events";
import { appendFileSync } from "node:fs";

import { run, step, tool } from "wakeline";

const url = process.env.MODEL_URL;
const headers = { "content-type": "application/json" };

const fare = tool("fare", ({ city }) => {
  appendFileSync("effects", `${city}\n`);
  const kroner = 100 * city.length;
  return { kroner };
});

async function ask(content) {
  const body = JSON.stringify({ model: "gpt-4o", messages: [{ role: "user", content }] });
  const reply = await fetch(url, { method: "POST", headers, body });
  return (await reply.json()).choices[0].message.content;
}

// Plain, so that a stop in the tool has it on the stack.
const plan = step("plan", ({ cities }) => {
  let total = 0;
  for (const city of cities) {
    const price = fare({ city });
    total += price.kroner;
  }
  return total;
});

await run("trip", async () => {
  console.log(await ask(`It costs ${plan({ cities: ["Oslo", "Bergen"] })}`), "\x1b[2J");
  if (process.env.STOP) {
    // eslint-disable-next-line no-debugger -- it is what is tested
    debugger;
    console.log("heard", String(await once(process.stdin, "data")));
    process.stdin.destroy();
  }
});
