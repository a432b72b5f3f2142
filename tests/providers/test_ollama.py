"""Ollama's own API, whose streams are lines of JSON."""

import json

from provider import Reply, json_reply

ENDING = {"done": True, "done_reason": "stop", "prompt_eval_count": 12, "eval_count": 5}


def said(text):
    return {"model": "llama3.2", "message": {"role": "assistant", "content": text}, "done": False}


def answer(request):
    if not request.json["stream"]:
        return json_reply(said("Hello") | ENDING)
    lines = [json.dumps(line).encode() + b"\n" for line in (said("Hel"), said("lo") | ENDING)]
    return Reply(lines, headers={"content-type": "application/x-ndjson"})


def test_chat_is_recorded(agent, provider, check_hellos):
    provider.handler = answer
    script = """
        import ollama

        ask = {"model": "llama3.2", "messages": QUESTION}

        async def ask_async():
            client = recorded(ollama.AsyncClient(URL))
            saw((await client.chat(**ask)).message.content)
            saw([part.message.content async for part in await client.chat(**ask, stream=True)])

        client = recorded(ollama.Client(URL))
        saw(client.chat(**ask).message.content)
        saw([part.message.content for part in client.chat(**ask, stream=True)])
        asyncio.run(ask_async())
    """
    check_hellos(*agent(script), 4)
