"""Starts recording in a Python process under `wakeline run`, then runs the `sitecustomize` that
this one hides."""

import os
import sys


def _load(name: str, folders: "list[str]") -> bool:
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec

    spec = PathFinder.find_spec(name, folders)
    if spec is None or spec.loader is None or spec.origin is None:
        return False
    module = sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return True


def _instrument() -> None:
    if sys.version_info < (3, 10):  # noqa: UP036
        raise RuntimeError("it needs Python 3.10 or later")
    try:
        import wakeline

        instrument = wakeline.instrument
    except (ImportError, AttributeError):
        # The command's own package serves any environment, since it has no dependencies.
        home = os.environ.get("WAKELINE_PYTHON_HOME")
        if not home or not _load("wakeline", [home]):
            raise RuntimeError("install it with `pip install wakeline`") from None
        instrument = sys.modules["wakeline"].instrument
    instrument()


try:
    _instrument()
except Exception as error:
    sys.stderr.write("wakeline: cannot record %s: %s\n" % (sys.executable, error))  # noqa: UP031

_here = os.path.dirname(__file__)
sys.path[:] = [folder for folder in sys.path if folder != _here]
_load("sitecustomize", sys.path)
