"""A recording with masks replays under any settings, and other text in their place misses."""

import json
import sys
from contextlib import contextmanager

import httpx
import pytest

from provider import PATIENCE, chat, chat_stream

MASKING = {
    "WAKELINE_PROFILE": "production",
    "WAKELINE_MASK_KEYS": "pin",
    "WAKELINE_MASK_PATTERNS": json.dumps([r"EMP-\d+", r"room (\w+)", "Falcon"]),
    "WAKELINE_MASK_EXCEPT": "help@shop.com",
}
CHAT = "/v1/chat/completions"
VALUES = {
    "email": "quist@mail.co.uk",
    "phone": "+47 22 33 44 55",
    "staff": "EMP-204817",
    "room": "b12",
    "word": "Falcon",
    "pin": "4471",
    "card": 4111111111111111,
    "help": "help@shop.com",
    "end": "Thanks",
}
OTHERS = {
    "email": "somebody.else@x.no",
    "phone": "(415) 555-2671",
    "staff": "EMP-7",
    "room": "penthouse",
    "pin": "none",
    "card": 378282246310005,
}


def saying(content):
    return {"model": "gpt-4o", "messages": [{"role": "user", "content": content}]}


def request(**changes):
    values = VALUES | changes
    text = "I am {email}. Or {phone} for {staff} in room {room}, {word}, pin={pin} {help}. {end}"
    result = {"pin": values["pin"], "card": values["card"], values["email"]: 1}
    body = saying(text.format(**values))
    body["messages"].append({"role": "user", "content": json.dumps(result)})
    return body


@pytest.fixture
def proxy(project, provider):
    """Starts a proxy, and gives a client of it. A replay has no way to the provider."""

    @contextmanager
    def start(env, *options):
        command = [sys.executable, "-m", "wakeline", "proxy", "--port=0"]
        process = project.start([*command, f"--upstream=openai={provider.url}", *options], env=env)
        url = process.stdout.readline().removeprefix("OPENAI_BASE_URL=").removesuffix("/v1\n")
        with httpx.Client(base_url=url) as client:
            yield client
        process.terminate()
        process.wait(PATIENCE)

    return start


@pytest.fixture
def replay(project, proxy):
    def start(env, *options):
        project.cli("export", "-o", "run.jsonl")
        return proxy(env, "--replay", "run.jsonl", *options)

    return start


def text_of(response):
    assert response.status_code == 200, response.text
    return response.json()["choices"][0]["message"]["content"]


@pytest.mark.parametrize("settings", [{}, MASKING], ids=["default", "masking"])
def test_a_mask_matches_itself_and_what_its_rule_would_mask(
    project, provider, proxy, replay, settings
):
    provider.handler = lambda _: chat("Hello")
    with proxy(MASKING) as client:
        for _ in range(3):
            client.post(CHAT, json=request())
    masked = project.latest().steps[0].input
    wrong = {
        "email": "nobody",
        "phone": "12",
        "staff": "CTR-111111",
        "room": "b 12",
        "word": "a bird",
        "pin": "4471 and more",
        "card": 4111111111111112,
        "help": "other@shop.com",
        "end": "Bye",
    }
    with replay(settings) as client:
        for name, value in wrong.items():
            miss = client.post(CHAT, json=request(**{name: value})).text
            assert "replay miss" in miss, name
            assert not settings or not any(text in miss for text in ["quist", "204817", "Falcon"])
        assert "Thanks" in miss
        assert "Bye" in miss
        for body in (request(), masked, request(**OTHERS)):
            assert text_of(client.post(CHAT, json=body)) == "Hello"


def test_a_recording_without_masks_matches_only_its_own_values(provider, proxy, replay):
    provider.reply(chat("Hello"))
    with proxy({}) as client:
        client.post(CHAT, json=request())
    with replay(MASKING) as client:
        miss = client.post(CHAT, json=request(staff="EMP-7731")).text
        assert "differs in a masked value" in miss
        miss += client.post(CHAT, json=request(end="Bye")).text
        assert [text for text in ["quist", "204817", "7731", "4471", "22 33"] if text in miss] == []
        assert text_of(client.post(CHAT, json=request())) == "Hello"


def test_masks_that_are_passed_on_get_their_own_answers_and_stay(project, provider, proxy, replay):
    cards = ["4111 1111 1111 1111", "5555 5555 5555 4444"]
    provider.reply(chat(",".join(cards)), chat("first"), chat("second"))
    with proxy(MASKING) as client:
        for content in ("Which?", *cards):
            client.post(CHAT, json=saying(content))
    with replay(MASKING) as client:
        masks = text_of(client.post(CHAT, json=saying("Which?"))).split(",")
        answers = [text_of(client.post(CHAT, json=saying(mask))) for mask in reversed(masks)]
    assert answers == ["second", "first"]
    assert not set(masks) & set(cards)
    assert project.latest().steps[0].llm.text == ",".join(masks)


def test_a_streamed_mask_does_not_go_live(project, provider, proxy, replay):
    provider.reply(chat_stream("qui", "st@", "mai", "l.com"), chat("Sent"))
    with proxy(MASKING) as client:
        client.post(CHAT, json=saying("Who?"))
        client.post(CHAT, json=saying("Write to quist@mail.com"))
    mask = project.latest().steps[0].llm.text
    with replay({}, "--from", "1") as client:
        assert client.post(CHAT, json=saying("Who?")).status_code == 200
        assert "only masked" in client.post(CHAT, json=saying(f"Write to {mask}")).text
    assert len(provider.requests) == 2


def test_masks_in_a_url_match_too(project, provider, proxy, replay):
    provider.handler = lambda _: chat("Hello")
    path = "/staff/{}?to={}&pin={}".format
    with proxy({**MASKING, "WAKELINE_HTTP": "1"}) as client:
        client.get(path("EMP-204817", "quist%40mail.com", 4471))
    with replay({}) as client:
        assert "quist" not in (project.path / "run.jsonl").read_text()
        assert "replay miss" in client.get(path("EMP-204817", "nobody", 4471)).text
        assert text_of(client.get(path("EMP-204817", "quist%40mail.com", 4471))) == "Hello"


def test_a_mocks_miss_hides_what_the_settings_mask(project, proxy):
    project.write("mock.json", json.dumps({"llm": [{"when": "weather", "text": "Snow"}]}))
    with proxy(MASKING, "--mock", "mock.json") as client:
        miss = client.post(CHAT, json=saying("Mail quist@mail.com about Falcon")).text
    assert "mock miss" in miss
    assert "quist" not in miss
    assert "Falcon" not in miss
