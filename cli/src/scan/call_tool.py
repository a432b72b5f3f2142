"""Calls one function of a file, for `wakeline scan --tools --live tool`."""

import asyncio
import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path


def plain(value: object) -> object:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return getattr(value, "model_dump", value.__str__)()


file, name, result = Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3])
root = next(folder for folder in file.parents if not (folder / "__init__.py").exists())
sys.path.insert(0, str(root))
module = importlib.import_module(".".join(file.relative_to(root).with_suffix("").parts))
function = getattr(module, name)
# LangChain's and CrewAI's decorators give an object that holds the function.
function = getattr(function, "func", None) or getattr(function, "coroutine", None) or function
try:
    value = function(**json.loads(sys.stdin.buffer.read()))
    told = {"value": asyncio.run(value) if inspect.iscoroutine(value) else value}
except Exception as error:
    told = {"error": f"{type(error).__name__}: {error}"}
result.write_text(json.dumps(told, default=plain))
