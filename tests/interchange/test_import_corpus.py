"""Real files of other projects. The expected counts were taken from their raw text."""

import json

import pytest

from interchange.samples import SAVINGS

# Each file's model calls, with their input and output tokens, and its tools.
IMPORTS = {
    "har/anthropic-stream.har": ([(17, 158)], []),
    "har/openai-stream.har": ([(None, None)], []),
    "har/openai-tool-call-gzip.har": ([(82, 18)], []),
    "jaeger/genai-no-tools.json": ([(1822, 43)], []),
    "jaeger/genai-tool-call.json": ([(1820, 13), (1956, 117)], ["helm_list_releases"]),
    "langfuse/langgraph.json": ([(60, 15), (108, 51)], ["Web-Search"]),
    "langfuse/openai-agents.json": ([(55, 15), (85, 29)], ["get_weather"]),
    "langfuse/qa-chatbot.json": ([(1115, 101)], []),
    "langsmith/batch-js-openai-reasoning.json": ([(43, 1901)], []),
    "langsmith/batch-python-openai-stream.json": ([(9, 9)], []),
    "langsmith/batch-python-openai.json": ([(9, 9)], []),
    "otlp/genai-tempo-batches.json": ([(2256, 13), (2392, 116)], ["helm_list_releases"]),
    "otlp/openinference-langchain-rag.json": ([(629, 19)], ["VectorStoreRetriever"]),
    "otlp/openinference-smolagents.json": (
        [(941, 1202), (2711, 730), (1453, 1410), (2912, 490), (3841, 1896), (6094, 1394)],
        [],
    ),
    "vcrpy/anthropic-tools-gzip.yaml": ([(514, 152)], []),
    "vcrpy/anthropic-tools-stream.yaml": ([(506, 153)], []),
    "vcrpy/openai-tool-loop-parsed-body.yaml": ([(50, 15), (75, 15)], ["get_temperature"]),
}


@pytest.mark.parametrize("name", IMPORTS)
def test_a_real_file_has_each_call_once_however_it_was_saved(name, corpus, bring, project):
    path = corpus / "imports" / name
    [report] = bring(path)
    assert (report["formats"], report["skips"]) == ([path.parent.name], [])
    [run] = project.runs()
    calls = [step.llm for step in run.steps if step.kind == "llm"]
    tokens = [(call.usage["input_tokens"], call.usage["output_tokens"]) for call in calls]
    assert (tokens, [step.name for step in run.steps if step.kind == "tool"]) == IMPORTS[name]
    assert all(call.messages and (call.text or call.tool_calls) for call in calls)

    def said(run):
        return run.id, [
            (step.kind, step.name, step.parent, step.llm and step.llm.text) for step in run.steps
        ]

    for saving, save in SAVINGS.items():
        project.store_dir = project.env["WAKELINE_DIR"] = project.path / saving
        bring((path.name, save(path.read_text("utf-8"))))
        assert list(map(said, project.runs())) == [said(run)]


@pytest.mark.parametrize("name", ["tool-agents.jsonl", "labelled.jsonl"])
def test_a_real_conversation_has_a_step_for_each_turn_and_call(name, corpus, bring, project):
    text = (corpus / "trajectories" / name).read_text("utf-8")
    records = [json.loads(line) for line in text.split("\n") if line]
    saved = [(f"{saving}.jsonl", save(text)) for saving, save in SAVINGS.items()]
    first, *others = bring(*saved, (name, text), timeout=300)
    assert (first["runs"], first["skipped"]) == (len(records), 0)
    # A conversation's id is a hash of all that it holds, so each of these was read the same.
    assert {(it["runs"], it["unchanged"], it["skipped"]) for it in others} == {(0, len(records), 0)}

    runs = {run.name: run for run in project.runs()}
    for record in records:
        run, expected = runs[record["id"]], []
        for said in record["messages"]:
            if said["role"] == "assistant":
                expected.append(("llm", said["content"] or ""))
            elif said["role"] == "tool":
                expected.append((said["name"], said["content"]))
        found = [("llm", it.llm.text) if it.llm else (it.name, it.output) for it in run.steps]
        # A mask keeps the length of what it hides.
        assert [(name, len(text)) for name, text in found] == [
            (name, len(text)) for name, text in expected
        ]
        assert all(
            a == b or step.masked for a, b, step in zip(found, expected, run.steps, strict=True)
        )
        assert (run.metadata["outcome"], run.metadata["task"]) == (
            record["outcome"],
            record["task"],
        )
