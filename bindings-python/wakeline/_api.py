"""The names of the `wakeline` package."""

from ._approval import Decision, approval, resume
from ._errors import (
    Paused,
    Rejected,
    RunLookupError,
    StoreError,
    StoreKeyError,
    UsageError,
    WakelineError,
)
from ._examine import (
    Diagnosis,
    Diff,
    Finding,
    GroupDiff,
    HealthCheck,
    check_health,
    diagnose,
    diff,
    diff_group,
    feedback,
    health_node,
)
from ._instrument import instrument
from ._process import flush, stats
from ._server import Server, asgi_app, serve
from ._settings import configure
from ._steps import Block, RunBlock, annotate, event, run, step, tool
from ._store import LlmCall, Run, RunSummary, Step, Store
from ._threads import carry
from ._wrap import wrap

__all__ = [
    "Block",
    "Decision",
    "Diagnosis",
    "Diff",
    "Finding",
    "GroupDiff",
    "HealthCheck",
    "LlmCall",
    "Paused",
    "Rejected",
    "Run",
    "RunBlock",
    "RunLookupError",
    "RunSummary",
    "Server",
    "Step",
    "Store",
    "StoreError",
    "StoreKeyError",
    "UsageError",
    "WakelineError",
    "annotate",
    "approval",
    "asgi_app",
    "carry",
    "check_health",
    "configure",
    "diagnose",
    "diff",
    "diff_group",
    "event",
    "feedback",
    "flush",
    "health_node",
    "instrument",
    "resume",
    "run",
    "serve",
    "stats",
    "step",
    "tool",
    "wrap",
]
