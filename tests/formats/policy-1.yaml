version: 1
allowed_tools: [timetable, book, "look_*"]
max_llm_calls: 5
max_tool_calls: { "*": 3, book: 1 }
max_tokens: 5000
max_cost_usd: 0.05
per_turn:
  max_llm_calls: 3
  max_tool_calls: 2
transitions:
  START: [timetable]
  timetable: [timetable, book]
  book: [END]
assertions:
  - step: tool:book
    input: { fields: { train: R63 } }
    output: { fields: [seat] }
  - { step: "tool:refund", input: { contains: never }, optional: true }
  - output: { contains: "4-17" }
  - called: timetable
  - no_errors
mocks:
  tools:
    book: { seat: "4-17" }
