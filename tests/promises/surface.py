"""Lists what programs can be written against: one line for each name, parameter, flag and route."""

import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import httpx

import wakeline

MODULES = ("wakeline", "wakeline.testing", "wakeline.flow", "wakeline.adapters")
PROTOCOLS = {"__call__", "__enter__", "__aenter__", "__iter__", "__getitem__"}


def python(_project):
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield from _described(f"{module.__name__}.{name}", getattr(module, name))


def _described(name, value):
    yield name
    if inspect.isfunction(value):
        yield from _parameters(name, inspect.unwrap(value))
    elif inspect.isclass(value):
        yield from (f"{name} is {base.__name__}" for base in value.__mro__[1:] if _is_error(base))
        for base in value.__mro__:
            if base.__module__.startswith("wakeline"):
                yield from _members(name, base)


def _is_error(base):
    return issubclass(base, BaseException) and not base.__name__.startswith("_")


def _members(name, cls):
    if inspect.isfunction(start := vars(cls).get("__init__")):
        assigned = re.findall(r"self\.([a-z]\w*)(?=[:,]| =)", inspect.getsource(start))
        yield from (f"{name}.{member}" for member in assigned)
    for member, value in (dict.fromkeys(inspect.get_annotations(cls)) | dict(vars(cls))).items():
        if member == "__init__" and cls is wakeline.Store:
            yield from _parameters(name, value)
        elif member in PROTOCOLS:
            yield f"{name}.{member}"
        elif not member.startswith("_"):
            yield from _described(f"{name}.{member}", getattr(value, "__func__", value))


def _parameters(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        if options := re.fullmatch(r"Unpack\[([\w.]+)\]", str(parameter.annotation)):
            keys = _typed_dict(options[1].rpartition(".")[2]).__annotations__
            yield from (f"{name}({key}=)" for key in keys)
        elif parameter.kind == parameter.VAR_KEYWORD:
            yield f"{name}(**)"
        elif parameter.kind == parameter.VAR_POSITIONAL:
            yield f"{name}(*)"
        elif parameter.kind == parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}=)"
        elif parameter.kind == parameter.POSITIONAL_ONLY:
            yield f"{name}({position})"
        else:
            yield f"{name}({position}, {parameter.name}=)"


def _typed_dict(name):
    own = (module for key, module in sys.modules.items() if key.startswith("wakeline."))
    return next(vars(module)[name] for module in own if name in vars(module))


def typescript(project):
    return project.run(["node", Path(__file__).with_suffix(".mjs")]).stdout.splitlines()


def cli(project, *words):
    text = project.cli(*words, "--help").stdout
    name = " ".join(["wakeline", *words])
    yield name
    for flags in re.findall(r"^  (?:(-\w), |    )(--[\w-]+)", text, re.MULTILINE):
        yield from (f"{name} {flag}" for flag in flags if flag not in ("", "-h", "--help", "--dir"))
    commands = text.partition("Commands:\n")[2].partition("\n\n")[0]
    for command in re.findall(r"^  (?!help)(\w+)", commands, re.MULTILINE):
        yield from cli(project, *words, command)


def settings(project):
    return json.loads(project.cli("config", "--json").stdout)


def rest(project):
    project.store_dir.mkdir()
    with wakeline.serve(project.store_dir, port=0, open=False) as server:
        document = httpx.get(server.url.rstrip("/") + "/v1/openapi.json").json()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            yield (route := f"{method.upper()} {path}")
            queries = (it for it in operation.get("parameters", []) if it["in"] == "query")
            yield from (f"{route}?{query['name']}" for query in queries)
    for name, schema in document["components"]["schemas"].items():
        yield from (f"{name}.{member}" for member in schema.get("properties", []))


def mcp(project):
    server = project.start([sys.executable, "-m", "wakeline", "mcp"])
    answer, _ = server.communicate('{"jsonrpc": "2.0", "id": 1, "method": "tools/list"}\n')
    for tool in json.loads(answer)["result"]["tools"]:
        yield tool["name"]
        yield from (f"{tool['name']}({name}=)" for name in tool["inputSchema"]["properties"])
