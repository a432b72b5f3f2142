// The same as shop.py.

import { appendFileSync } from "node:fs";

import OpenAI from "openai";
import { approval, Rejected, run, tool, wrapFetch } from "wakeline";

const { CHANGE } = process.env;
const effect = (...words) => appendFileSync("effects", `${words.join(" ")}\n`);

const find = tool("find", async ({ order }) => {
  effect("find", order);
  return { email: "ada@example.com", amount: 250 };
});

const pay = tool("pay", async ({ email, amount }) => {
  effect("pay", email, amount);
  if (CHANGE === "die") process.kill(process.pid, "SIGKILL");

  return "receipt";
});

const { completions } = new OpenAI({ fetch: wrapFetch() }).chat;
await run("refund", { session: "s1" }, async () => {
  const customer = await find({ order: CHANGE === "argument" ? "B2" : "A1" });
  if (CHANGE !== "skip") {
    const messages = [{ role: "user", content: `Write to ${customer.email}` }];
    let text = "";
    for await (const { choices } of await completions.create({
      model: "gpt-4o",
      messages,
      stream: true,
    }))
      text += choices[0]?.delta.content ?? "";
    console.log(text);
  }
  if (CHANGE === "unguarded") return pay(customer);
  if (CHANGE === "swallow") {
    await approval("refund", { summary: customer }, () => 0).catch(() => 0);
    await completions.create({ model: "gpt-4o", messages: [] }).catch(() => 0);
    return pay(customer).catch(() => 0);
  }
  try {
    await approval("refund", { summary: customer }, async ({ by }) => {
      console.log("approved by", by);
      console.log(await pay(customer));
    });
  } catch (error) {
    if (!(error instanceof Rejected)) throw error;
    console.log("rejected:", error.reason);
  }
  if (CHANGE === "twice") await approval("notify", () => effect("notified", customer.email));
});
