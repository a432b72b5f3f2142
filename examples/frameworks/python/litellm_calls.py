"""LiteLLM's four ways to call a model: sync and async, whole and streamed."""

import asyncio
import sys

import litellm

request = {
    "model": sys.argv[1] if sys.argv[1:] else "openai/gpt-4o",
    "messages": [{"role": "user", "content": "A train to Bergen?"}],
}
streamed = {**request, "stream": True, "stream_options": {"include_usage": True}}


def text(chunks):
    return "".join(choice.delta.content or "" for chunk in chunks for choice in chunk.choices)


async def main():
    print((await litellm.acompletion(**request)).choices[0].message.content)
    print(text([chunk async for chunk in await litellm.acompletion(**streamed)]))


print(litellm.completion(**request).choices[0].message.content)
print(text(litellm.completion(**streamed)))
asyncio.run(main())
