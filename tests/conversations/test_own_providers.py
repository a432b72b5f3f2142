"""Users name their own providers and set their own prices."""

import json

import pytest

import wakeline
from provider import chat

CALL = """
    import httpx, sys, wakeline
    client = wakeline.wrap(httpx.Client())
    with wakeline.run():
        for path, model in zip(sys.argv[1::2], sys.argv[2::2]):
            client.post(path + "/chat/completions", json={"model": model, "messages": []})
"""


def test_a_setting_names_a_provider_and_prices_its_models(project, provider):
    usage = {
        "prompt_tokens": 1000,
        "completion_tokens": 100,
        "prompt_tokens_details": {"cached_tokens": 400},
    }
    provider.handler = lambda request: chat("Hi", usage=usage, model=request.json["model"])
    prices = {"acme-*": {"input": 1, "output": 10, "cache_read": 0.5}, "gpt-4o": {"input": 0}}
    env = {
        "WAKELINE_PROVIDERS": json.dumps({"acme": f"{provider.url}/acme"}),
        "WAKELINE_PRICES": json.dumps(prices),
    }
    calls = [
        f"{provider.url}/acme/v1",
        "acme-7b",
        f"{provider.url}/acme2",
        "gpt-4o",
        provider.url,
        "other",
    ]
    project.python(CALL, *calls, env=env)
    run = project.latest()
    assert [(step.llm.provider, step.llm.cost_usd) for step in run.steps] == [
        ("acme", 0.0018),
        ("openai", 0),
        ("openai", None),
    ]
    assert run.cost_usd is None


@pytest.mark.parametrize(
    "setting",
    [
        {"providers": {"acme": "llm.acme.example"}},
        {"prices": {"m": {"input": -1}}},
        {"prices": {"m": {"inputs": 1}}},
        {"split": "soon"},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(wakeline.UsageError, match=f"^{next(iter(setting))} must"):
        wakeline.configure(**setting)
