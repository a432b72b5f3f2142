"""A flight recorder for LLM agents.

PYTEST_DONT_REWRITE: pytest would warn that `wakeline run` has imported this before it.
"""

from . import _native
from . import _process as _process

__version__: str = _native.VERSION

# The rest loads on first use: the command needs none of it, nor `typing`, which takes longer still.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            from . import _api

            names = {each: getattr(_api, each) for each in ("__all__", *_api.__all__)}
            for each, value in names.items():
                globals().setdefault(each, value)
            if name in names:
                return names[name]
        raise AttributeError(f"module 'wakeline' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
