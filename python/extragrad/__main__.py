"""The `extragrad` command."""

import signal
import sys

from ._native import command


def main() -> int:
    # The command has its own handler, which would otherwise call Python's too.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return command(["extragrad", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
