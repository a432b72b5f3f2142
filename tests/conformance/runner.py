"""Performs a case with the Python package: `runner.py CASE PROVIDER_URL`. Prints its errors."""

import asyncio
import json
import sys
from pathlib import Path

import wakeline

errors = []


class Mishap(Exception):
    pass


def cycle(_):
    node = {"name": "loop"}
    node["self"] = node
    return node


def nested(depth):
    value = []
    for _ in range(depth):
        value = [value]
    return value


FORMS = {
    "float": float,
    "integer": int,
    "bytes": bytes,
    "set": set,
    "error": Mishap,
    "map": lambda pairs: {tuple(k) if isinstance(k, list) else k: v for k, v in pairs},
    "units": lambda units: "".join(map(chr, units)),
    "cycle": cycle,
    "nested": nested,
}


def build(value):
    if isinstance(value, list):
        return [build(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$" in value:
        return FORMS[value["$"]](value.get("of"))
    return {key: build(item) for key, item in value.items()}


async def body(op):
    for inner in op.get("do", []):
        await perform(inner)
    if "raises" in op:
        raise Mishap(op["raises"])
    return build(op.get("returns"))


async def call_function(decorator, op):
    async def function(**_):
        return await body(op)

    async def generator(**_):
        for item in op["yields"]:
            yield build(item)
        await body(op)

    arguments = build(op.get("args", {}))
    if "yields" not in op:
        return await decorator(function)(**arguments)
    items, taken = decorator(generator)(**arguments), 0
    async for _ in items:
        if (taken := taken + 1) == op.get("take"):
            break
    await items.aclose()


async def call_model(api, request):
    if api == "messages":
        from anthropic import AsyncAnthropic

        client = wakeline.wrap(AsyncAnthropic(base_url=sys.argv[2], api_key="f3a9c2e17b4411aa"))
        endpoint = client.messages
    else:
        from openai import AsyncOpenAI

        client = wakeline.wrap(
            AsyncOpenAI(base_url=sys.argv[2] + "/v1", api_key="f3a9c2e17b4411aa")
        )
        endpoint = client.responses if api == "responses" else client.chat.completions
    async with client:
        reply = await endpoint.create(**request)
        if request.get("stream"):
            async for _ in reply:
                pass


async def dispatch(op):
    options = build(op.get("options", {}))
    match op:
        case {"run": name} | {"block": name}:
            with (wakeline.run if "run" in op else wakeline.step)(name, **options) as block:
                block.output = await body(op)
        case {"tool": name}:
            await call_function(wakeline.tool(name, **options), op)
        case {"step": name}:
            await call_function(wakeline.step(name, **options), op)
        case {"event": name}:
            wakeline.event(name, **options)
        case {"annotate": annotation}:
            wakeline.annotate(**annotation)
        case {"configure": settings}:
            wakeline.configure(**settings)
        case {"get": name}:
            wakeline.Store().get(name)
        case {"call": api}:
            await call_model(api, op["request"])
        case {"together": operations}:
            await asyncio.gather(*map(perform, operations))
        case _:
            raise SystemExit(f"unknown operation {op}")


async def perform(op):
    try:
        await dispatch(op)
    except wakeline.WakelineError as error:
        errors.append([type(error).__name__, error.code, str(error)])
    except Exception:
        if not op.get("caught"):
            raise


asyncio.run(body({"do": json.loads(Path(sys.argv[1]).read_text("utf-8"))["program"]}))
print(json.dumps(errors))
