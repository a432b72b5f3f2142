"""Scenarios in a test of either language."""

import asyncio
import sys

import pytest

import wakeline
from wakeline.testing import ExpectationFailed, expect, mock, scenario, scenario_async

pytestmark = pytest.mark.usefixtures("store")


@wakeline.tool
def book(train):
    raise AssertionError("it is mocked")


def agent(message, messages, variant):
    return f"{variant or 'curt'} {len(messages)} {book('R63') if 'ook' in message else ''}".strip()


def test_each_turn_is_there_for_the_test(models):
    results = scenario(
        agent=agent,
        user={"goal": "A seat", "model": "user"},
        tools={"book": {"returns": "seat 4"}},
        judge={"model": "judge", "url": models.url},
        metrics={"helpfulness": 2},
    )
    first, second = results.turns
    assert (first.user, second.user, second.reply) == (
        "Trains to Oslo?",
        "Book it",
        "curt 3 seat 4",
    )
    assert first.scores == results.cases[0].scores == {"helpfulness": 2}
    expect(first.run).tools([])
    expect(second.run).called("book", args={"train": "R63"}).output(contains="seat 4")


def test_a_failure_raises_unless_the_test_looks_for_itself():
    given = {"agent": agent, "turns": [{"user": "Hi", "expect": {"output": {"contains": "b 1"}}}]}
    given["variants"] = {"a": {}, "b": {}}
    with pytest.raises(ExpectationFailed, match=r'(?s)failed: scenario \[a\].*turn 1.*lacks "b 1"'):
        scenario(**given)
    assert [case.verdict for case in scenario(**given, check=False).cases] == ["failed", "passed"]
    with pytest.raises(wakeline.UsageError, match="only a scenario's agent can be a function"):
        scenario(agent=agent, turns=["Hi"], tools={"book": {"returns": print}})


def test_functions_around_it_mock_its_tools_and_each_conversation_is_judged_alone():
    with mock(tools={"book": lambda train: f"on {train}"}) as run:
        for _ in range(2):
            results = scenario(agent=agent, turns=["Book"], policy={"max_tool_calls": 1})
    assert results.turns[0].reply == "curt 1 on R63"
    assert [step.name for step in run.steps] == ["turn 1", "book"] * 2


def test_async_and_streaming_agents():
    async def later(message):
        await asyncio.sleep(0)
        return book(message)

    async def streaming(messages):
        yield "seat "
        yield book(messages[-1]["content"])

    given = {"turns": ["a", "b"], "tools": {"book": {"returns": "4"}}, "expect": {"called": "book"}}
    assert scenario(agent=later, **given).turns[1].reply == "4"
    assert asyncio.run(scenario_async(agent=streaming, **given)).turns[1].reply == "seat 4"


def test_under_pytest_it_records_with_its_test_and_replays(shop, models):
    shop.write(
        "test_trip.py",
        """
        import pytest
        from agent import reply
        from wakeline.testing import scenario

        @pytest.mark.wakeline
        def test_trip():
            user = {"goal": "A seat", "model": "user"}
            tools = {"book": {"returns": "seat 4"}}
            results = scenario(agent=reply, user=user, tools=tools, metrics={"relevance": 4})
            assert results.turns[1].reply == "2 re: Book it seat 4"
        """,
    )
    for _ in ("record", "replay"):
        shop.run([sys.executable, "-m", "pytest", "-q"], env={"CI": None})
        assert len(models.requests) == 7


def test_typescript_plays_the_same(shop, models):
    shop.write("a.wakeline.yaml", "agent: {function: 'agent.mjs:reply'}\nturns: Hi")
    shop.node("""
        import assert from "node:assert/strict";
        import { expect, ExpectationFailed, record, replay, scenario } from "wakeline/testing";
        import { reply } from "./agent.mjs";

        const given = {
          user: { goal: "A seat", maxTurns: 2, model: "user" },
          tools: { book: { returns: "seat 4" } },
          metrics: { relevance: 4 },
          expect: { output: { contains: /seat \\d/ } },
        };
        const agent = async (message) => (await reply(message)).slice(2);
        await record("a.jsonl", () => scenario({ agent, ...given }));
        const { result } = await replay("a.jsonl", () => scenario({ agent, ...given }));
        assert.deepEqual(result.turns.map((it) => it.scores), [{ relevance: 5 }, { relevance: 5 }]);
        expect(result.turns[1].run).tools(["book"]);

        const policy = { allowed_tools: [] };
        await scenario({ agent, turns: ["Book"], policy, expectViolation: "allowed_tools" });
        await assert.rejects(scenario({ agent, turns: ["Book"], policy }), ExpectationFailed);
        const hung = { agent: () => new Promise(() => {}), turns: ["Hi"], timeout: 0.1 };
        assert.equal((await scenario(hung, { check: false })).cases[0].verdict, "failed");
        await assert.rejects(scenario({ agent, turn: ["Hi"] }), /Did you mean `turns`/);
        assert.equal((await scenario("a.wakeline.yaml")).turns[0].reply, "1 re: Hi");
    """)
    assert len(models.requests) == 6 + 3
