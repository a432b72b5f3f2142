"""SDKs that speak OpenAI's chat API: Groq's, Mistral's, and OpenAI's own over aiohttp."""

from provider import chat, chat_stream


def test_chat_is_recorded(agent, provider, check_hellos):
    provider.handler = lambda r: chat_stream("Hel", "lo") if r.json.get("stream") else chat("Hello")
    script = """
        import groq, openai
        from mistralai.client import Mistral

        ask = {"model": "small", "messages": QUESTION}

        def texts(chunks):
            return [text for c in chunks if c.choices and (text := c.choices[0].delta.content)]

        async def ask_async():
            saw((await mistral.chat.complete_async(**ask)).choices[0].message.content)
            saw(texts([event.data async for event in await mistral.chat.stream_async(**ask)]))

            http = openai.DefaultAioHttpClient()
            async with openai.AsyncOpenAI(base_url=URL, api_key="k-1", http_client=http) as client:
                create = recorded(client).chat.completions.create
                saw((await create(**ask)).choices[0].message.content)
                saw(texts([chunk async for chunk in await create(**ask, stream=True)]))

        create = recorded(groq.Groq(base_url=URL, api_key="k-1")).chat.completions.create
        saw(create(**ask).choices[0].message.content)
        saw(texts(create(**ask, stream=True)))

        mistral = recorded(Mistral(server_url=URL, api_key="k-1"))
        saw(mistral.chat.complete(**ask).choices[0].message.content)
        saw(texts(event.data for event in mistral.chat.stream(**ask)))
        asyncio.run(ask_async())
    """
    check_hellos(*agent(script), 8)
