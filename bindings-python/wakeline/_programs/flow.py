"""For `wakeline flow`: runs a workflow, or without a request describes it."""

from __future__ import annotations

import contextlib
import json
import sys
from typing import Any

from .. import _native
from .._approval import PAUSED
from .._errors import Paused, UsageError, WakelineError
from ..flow import Workflow
from .load import find


def main(target: str, request: str | None = None) -> int:
    del sys.argv[1:]
    workflow = (
        Workflow.load(target)
        if target.lower().endswith((".yaml", ".yml", ".json"))
        else find(target, "workflow", lambda it: isinstance(it, Workflow))
    )
    if not isinstance(workflow, Workflow):
        raise UsageError(f"{target} is no workflow")
    if request is None:
        print(f"\n{json.dumps(workflow._describe())}")
        return 0
    return _run(workflow, json.loads(request))


def _run(workflow: Workflow, request: Any) -> int:
    told: dict[str, object] = {"id": None, "status": "error"}
    options: Any = {"tags": request["tags"]}
    try:
        with contextlib.redirect_stdout(sys.stderr if request["json"] else sys.stdout):
            result = workflow._finished(
                lambda is_async: workflow._run(
                    request["inputs"], options, is_async, lambda id: told.update(id=id)
                )
            )
        told.update(status="ok", state=json.loads(_native.to_json(result.state)), path=result.path)
        return 0
    except BaseException as error:
        told.update({"status": "paused"} if isinstance(error, Paused) else {"error": str(error)})
        raise
    finally:
        if request["json"] or "state" in told:
            print(json.dumps(told if request["json"] else told["state"], indent=2))


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except (Paused, WakelineError) as error:
        print(f"wakeline: {error}", file=sys.stderr)
        is_usage = error.code in ("usage", "bad_document", "io")
        sys.exit(PAUSED if isinstance(error, Paused) else 2 if is_usage else 1)
