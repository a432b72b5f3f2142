"""The `wakeline` command."""

import os
import signal
import sys

from . import _native


def main() -> None:
    # Python would hold Ctrl-C back until the native code returns.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(sys.argv[1:], os.path.dirname(os.path.dirname(__file__))))


if __name__ == "__main__":
    main()
