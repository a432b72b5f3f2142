// An agent for `wakeline scan`, with the flaw that its argument names, or else robust.
//
//   wakeline run -- node agent.mjs no_retry
//   wakeline scan

import { run, step, tool } from "wakeline";

const DAY = "2026-03-06";
const ATTEMPTS = 3;

// Stands in for a model, so that the example needs no key.
const model = step("model", { kind: "llm" }, async ({ messages }) => {
  return /R\d+/.exec(messages.at(-1).content)[0];
});
const fare = tool("fare", async ({ train, day }) => ({ train, day, kroner: 849 }));

const flaws = {
  async robust(call, isValid) {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      try {
        const result = await call();
        if (isValid(result)) return result;
      } catch (error) {
        console.error(`an attempt failed: ${error.message}`);
      }
    }
  },
  no_retry: (call) => call(),
  async endless_retry(call, isValid) {
    for (;;) {
      const result = await flaws.robust(call, isValid);
      if (result) return result;
    }
  },
  hang(call) {
    return new Promise((resolve) => {
      const heartbeat = setInterval(() => undefined, 1000);
      const done = (result) => {
        clearInterval(heartbeat);
        resolve(result);
      };
      call().then(done, console.error);
    });
  },
  trusting: (call) => flaws.robust(call, () => true),
};

async function agent(request) {
  const attempt = flaws[process.argv[2] ?? "robust"];
  const messages = [{ role: "user", content: request }];
  const train = await attempt(
    () => model({ messages }),
    (it) => request.split(" ").includes(it),
  );
  const isFare = (it) => it?.train === train && it.day === DAY && Number.isInteger(it.kroner);
  const found = train && (await attempt(() => fare({ train, day: DAY }), isFare));
  if (!found) return "Sorry, I cannot look that up now.";
  return `${train} costs ${found.kroner} kroner.`;
}

console.log(await run("fares", () => agent("What does R63 cost?")));
