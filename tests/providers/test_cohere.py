"""Cohere's chat API, version 2."""

from provider import EVENTS, Reply, event, json_reply

TOKENS = {"input_tokens": 12, "output_tokens": 5}
ENDING = {"finish_reason": "COMPLETE", "usage": {"billed_units": TOKENS, "tokens": TOKENS}}


def answer(request):
    if not request.json.get("stream"):
        message = {"role": "assistant", "content": [{"type": "text", "text": "Hello"}]}
        return json_reply({"id": "c-1", "message": message, **ENDING})

    def content(kind, **part):
        return {"type": kind, "index": 0, "delta": {"message": {"content": part}}}

    events = [
        {"type": "message-start", "id": "c-1", "delta": {"message": {"role": "assistant"}}},
        content("content-start", type="text", text=""),
        content("content-delta", text="Hel"),
        content("content-delta", text="lo"),
        {"type": "content-end", "index": 0},
        {"type": "message-end", "delta": ENDING},
    ]
    return Reply([event(data, data["type"]) for data in events], headers=EVENTS)


def test_chat_is_recorded(agent, provider, check_hellos):
    provider.handler = answer
    script = """
        import cohere

        ask = {"model": "command-a-03-2025", "messages": QUESTION}

        def texts(events):
            return [e.delta.message.content.text for e in events if e.type == "content-delta"]

        async def ask_async():
            client = recorded(cohere.AsyncClientV2("k-1", base_url=URL))
            saw((await client.chat(**ask)).message.content[0].text)
            saw(texts([event async for event in client.chat_stream(**ask)]))

        client = recorded(cohere.ClientV2("k-1", base_url=URL))
        saw(client.chat(**ask).message.content[0].text)
        saw(texts(client.chat_stream(**ask)))
        asyncio.run(ask_async())
    """
    check_hellos(*agent(script), 4)
