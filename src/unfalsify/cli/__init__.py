"""The `unfalsify` command: argument parsing and printing only."""

import os
import sys
import traceback
import warnings
from collections.abc import Sequence

from ..errors import InputError
from .options import parse
from .terminal import Exit, complain, in_options

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        options = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {in_options(str(message))}")
            # NumPy and the solvers load only now, so that --help answers at once.
            from .commands import COMMANDS

            status = COMMANDS[options.command](options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it exits
        return Exit.CLOSED_PIPE
    except InputError as error:
        complain(f"error: {in_options(str(error))}")
        return Exit.BAD_INPUT
    except OSError as error:
        complain(f"error: {error}")
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted")
        return Exit.INTERRUPTED
    except Exception:
        # Python's own status for this is 1, which would read as "falsified".
        traceback.print_exc()
        complain("error: this is a fault in unfalsify, not an answer about the data.")
        return Exit.FAULT
    return int(status)
