"""The options that say how a log is read, and the command that shows what was understood of one."""

from argparse import ArgumentParser, Namespace
from typing import Any, NoReturn

_LAYOUT = "file layout (found from the file; a refusal says when one is needed)"
_FORMATS = "delimited text, a spreadsheet, Parquet, LabVIEW lvm or TDMS, MDF, mat, HDF5, npy or npz"
_READING = (
    "inputs", "outputs", "time", "time_unit", "resample", "sheet", "header", "delimiter", "decimal", "encoding", "tag",
    "value",
)  # fmt: skip


class LogParser(ArgumentParser):
    """Tells whoever has named no outputs where to find their names."""

    def error(self, message: str) -> NoReturn:
        if "required" in message and "--outputs" in message:
            message += "\nTo see what the log holds, run `unfalsify columns LOG`."
        super().error(message)


def add_log(command: ArgumentParser) -> None:
    add = command.add_argument_group("data").add_argument
    add("logs", metavar="LOG", nargs="+", help=f"{_FORMATS}; each is one record")
    add("--inputs", metavar="COLS", help="columns by name or by number from 1, separated by commas (default: none)")
    add("--outputs", metavar="COLS", required=True, help="likewise; `unfalsify columns LOG` lists them")
    _add_time(add)
    words = "put signals with uneven times on one grid: inputs are held, and outputs that were not measured are missing"
    add("--resample", metavar="STEP", type=_step, help=f"{words}; auto takes the first output's usual step")


def add_layout(command: ArgumentParser) -> None:
    add = command.add_argument_group(_LAYOUT).add_argument
    add("--sheet", help="the sheet of a workbook, by name or by number from 1")
    add("--header", metavar="ROW", type=int, help="the row that names the columns, from 1, or 0 for none")
    add("--delimiter", metavar="CHAR", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--tag", metavar="COL", help="in a log with one value a row, the column that names its signal")
    add("--value", metavar="COL", help="and the column that holds it")


def add_columns_command(commands: Any, **style: Any) -> None:
    words = "Show what is understood of a log: its columns, units, rows, time step and gaps."
    command = commands.add_parser("columns", help="show what a log holds", description=words, **style)
    command.add_argument("log", metavar="LOG", help=_FORMATS)
    _add_time(command.add_argument_group("time (the column is found from the file)").add_argument)
    add_layout(command)


def reading_arguments(options: Namespace) -> dict[str, Any]:
    """Those of the options that are arguments of `read_data`."""
    return {name: value for name, value in vars(options).items() if name in _READING}


def _add_time(add: Any) -> None:
    add("--time", metavar="COL", help="a time column, which gives the sample time and is checked for gaps")
    words = "of a time column of numbers: ns, us, ms, s, min, h, d, or the seconds that one count stands for"
    add("--time-unit", metavar="UNIT", help=words)


def _step(text: str) -> float | str:
    """`read_data` refuses a word other than auto."""
    try:
        return float(text)
    except ValueError:
        return text
