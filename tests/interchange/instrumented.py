"""An agent that knows only OpenTelemetry. Its argument is the package that instruments OpenAI."""

import contextlib
import importlib
import json
import os
import sys

import openai
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor

provider = TracerProvider()
provider.add_span_processor(SimpleSpanProcessor(OTLPSpanExporter()))
package = importlib.import_module(f"{sys.argv[1]}.instrumentation.openai")
package.OpenAIInstrumentor().instrument(tracer_provider=provider)

tracer, messages = provider.get_tracer("agent"), json.loads(os.environ["MESSAGES"])
ask = openai.OpenAI().chat.completions.create
tool = {"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": "timetable"}
with tracer.start_as_current_span("support"):
    ask(model="gpt-4o", messages=messages[:2])
    tracer.start_span("execute_tool timetable", attributes=tool).end()
    list(ask(model="gpt-4o", messages=messages[:4], stream=True))
    with contextlib.suppress(openai.BadRequestError):
        ask(model="gpt-4o", messages=messages)
