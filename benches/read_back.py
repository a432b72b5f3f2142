"""Reads what each recorder stored, to show that it dropped nothing."""

import json
import struct
from pathlib import Path

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

import wakeline
from workloads import Call


def from_wakeline(folder: Path) -> list[Call]:
    store = wakeline.Store(folder)
    runs = [store.get(summary.id) for summary in reversed(store.runs())]
    assert all(run.complete for run in runs), "a run is incomplete"
    return [(step.input, step.output) for run in runs for step in run.steps]


def from_opentelemetry(folder: Path) -> list[Call]:
    calls = []
    with (folder / "spans").open("rb") as file:
        while head := file.read(4):
            batch = ExportTraceServiceRequest.FromString(file.read(struct.unpack("<I", head)[0]))
            for span in batch.resource_spans[0].scope_spans[0].spans:
                if span.attributes:
                    given, returned = (json.loads(a.value.string_value) for a in span.attributes)
                    calls.append((given, returned))
    return calls
