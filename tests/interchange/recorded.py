"""An agent that wakeline records. With a second argument it runs in a span, and prints its ids."""

import contextlib
import sys

import openai

import wakeline

ask = wakeline.wrap(openai.OpenAI()).chat.completions.create


@wakeline.tool
def timetable(to):
    return "R63 at 09:10"


@wakeline.tool
def book(train):
    raise ValueError("sold out")


@wakeline.run("support", session="s1", metadata={"plan": "gold"})
def agent():
    messages = [{"role": "user", "content": sys.argv[1]}]
    ask(model="gpt-4o", messages=messages, temperature=0.5)
    with wakeline.step("plan"):
        timetable("Tromsø")
    with contextlib.suppress(ValueError):
        book("R63")
    list(ask(model="gpt-4o", messages=messages, stream=True))


if sys.argv[2:]:
    from opentelemetry.sdk.trace import TracerProvider

    with TracerProvider().get_tracer("app").start_as_current_span("request") as span:
        agent()
    print(f"{span.context.trace_id:032x} {span.context.span_id:016x}")
else:
    agent()
