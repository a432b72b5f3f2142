"""google-genai: httpx2 when sync, and when async aiohttp if that is installed."""

from provider import EVENTS, Reply, event, json_reply

USAGE = {"promptTokenCount": 12, "candidatesTokenCount": 5, "totalTokenCount": 17}


def content(text, is_last=True):
    candidate = {"content": {"role": "model", "parts": [{"text": text}]}}
    if not is_last:
        return {"candidates": [candidate]}
    return {"candidates": [candidate | {"finishReason": "STOP"}], "usageMetadata": USAGE}


def answer(request):
    if ":streamGenerateContent" in request.path:
        return Reply([event(content("Hel", is_last=False)), event(content("lo"))], headers=EVENTS)
    return json_reply(content("Hello"))


CALLS = """
    from google import genai
    from google.oauth2.credentials import Credentials

    ask = {"model": "gemini-2.5-flash", "contents": "Hello?"}

    async def ask_async(client):
        saw((await client.models.generate_content(**ask)).text)
        saw([chunk.text async for chunk in await client.models.generate_content_stream(**ask)])
        await client.aclose()

    vertex = {"vertexai": True, "project": "p", "location": "us-central1"}
    for account in ({"api_key": "k-1"}, {**vertex, "credentials": Credentials("t-1")}):
        client = recorded(genai.Client(**account, http_options={"base_url": URL}))
        saw(client.models.generate_content(**ask).text)
        saw([chunk.text for chunk in client.models.generate_content_stream(**ask)])
        asyncio.run(ask_async(client.aio))
"""


def test_gemini_and_vertex_are_recorded(agent, provider, check_hellos):
    provider.handler = answer
    seen, steps = agent(CALLS)
    check_hellos(seen, steps, 8)
    assert {step.name for step in steps} == {"gemini-2.5-flash"}
    assert "/projects/p/" in provider.requests[-1].path


def test_they_are_recorded_where_aiohttp_is_not_installed(agent, provider, check_hellos):
    provider.handler = answer
    check_hellos(*agent('\n    sys.modules["aiohttp"] = None' + CALLS), 8)
