/** Each kind of file: its heading, the end of its name, and what a new one starts as. */

import type { FileKind } from "../data/results";

export const KINDS: Record<FileKind, { title: string; ending: string; text: string }> = {
  scenario: {
    title: "Scenarios",
    ending: ".wakeline.yaml",
    text: `version: 1
agent:
  command: python agent.py
turns:
  - user: Hello
    expect:
      no_errors: true
`,
  },
  suite: { title: "Suites", ending: ".suite.yaml", text: "version: 1\nscenarios:\n  - .\n" },
  agent: { title: "Agents", ending: ".agent.yaml", text: "version: 1\ncommand: python agent.py\n" },
  tools: {
    title: "Tools",
    ending: ".tools.yaml",
    text: `version: 1
tools:
  search:
    description: Finds things.
    parameters: { type: object, properties: { query: { type: string } } }
    returns: { hits: [] }
`,
  },
  policy: {
    title: "Policies",
    ending: ".policy.yaml",
    text: "version: 1\nallowed_tools: [search]\nmax_llm_calls: 10\n",
  },
};
