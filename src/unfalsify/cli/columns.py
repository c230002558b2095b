"""`unfalsify columns`: what is understood of a log."""

from argparse import Namespace

from ..io import read_data
from .log_options import reading_arguments
from .terminal import Exit, say


def columns(options: Namespace) -> Exit:
    given = {name: value for name, value in reading_arguments(options).items() if value is not None}
    say(repr(read_data(options.log, outputs=1, **given)))
    return Exit.ANSWERED
