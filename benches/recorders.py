"""One sample: `recorders.py RECORDER WORKLOAD CALLS_FILE FOLDER` prints the CPU per call in µs."""

import gc
import json
import struct
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from workloads import RUN_LENGTH, Call

Function = Callable[..., Any]


class Wakeline:
    """With its default settings."""

    def __init__(self, folder: Path) -> None:
        import wakeline

        self.wakeline = wakeline
        wakeline.configure(dir=folder)

    def wrap(self, function: Function, workload: str) -> Function:
        return self.wakeline.step(function, kind="tool" if workload == "tool" else "llm")

    def run(self) -> AbstractContextManager[object]:
        return self.wakeline.run("bench")

    def flush(self) -> None:
        assert self.wakeline.flush(120)


class OpenTelemetry:
    """Input and output as two JSON attributes, batched, and appended to a file as OTLP."""

    def __init__(self, folder: Path) -> None:
        from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
        from opentelemetry.sdk.trace import ReadableSpan, TracerProvider
        from opentelemetry.sdk.trace.export import (
            BatchSpanProcessor,
            SpanExporter,
            SpanExportResult,
        )

        path = folder / "spans"

        class FileExporter(SpanExporter):
            def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
                batch = encode_spans(spans).SerializeToString()
                with path.open("ab") as file:
                    file.write(struct.pack("<I", len(batch)) + batch)
                return SpanExportResult.SUCCESS

        self.provider = TracerProvider()
        self.provider.add_span_processor(BatchSpanProcessor(FileExporter(), max_queue_size=32_768))
        self.tracer = self.provider.get_tracer("bench")

    def wrap(self, function: Function, workload: str) -> Function:
        def traced(**arguments: object) -> object:
            with self.tracer.start_as_current_span(workload) as span:
                span.set_attribute("input", json.dumps(arguments))
                result = function(**arguments)
                span.set_attribute("output", json.dumps(result))
                return result

        return traced

    def run(self) -> AbstractContextManager[object]:
        return self.tracer.start_as_current_span("bench")

    def flush(self) -> None:
        assert self.provider.force_flush(120_000)


def sample(recorder: Wakeline | OpenTelemetry, workload: str, calls: list[Call]) -> None:
    """The first run pays for starting up, and is not measured."""
    outputs = iter([output for _, output in calls])
    call = recorder.wrap(lambda **_: next(outputs), workload)
    inputs = [given for given, _ in calls]
    runs = [inputs[at : at + RUN_LENGTH] for at in range(0, len(inputs), RUN_LENGTH)]

    def record(runs: list[list[dict[str, Any]]]) -> None:
        for run in runs:
            with recorder.run():
                for arguments in run:
                    call(**arguments)

    record(runs[:1])
    recorder.flush()
    # Collections would otherwise walk the benchmark's own payloads, at the recorder's expense.
    gc.freeze()
    thread, process = time.thread_time(), time.process_time()
    record(runs[1:])
    thread = time.thread_time() - thread
    recorder.flush()
    process = time.process_time() - process
    measured = len(calls) - RUN_LENGTH
    print(json.dumps({"thread": thread * 1e6 / measured, "process": process * 1e6 / measured}))


if __name__ == "__main__":
    name, workload, calls_file, folder = sys.argv[1:]
    recorder = (Wakeline if name == "wakeline" else OpenTelemetry)(Path(folder))
    sample(recorder, workload, json.loads(Path(calls_file).read_text()))
