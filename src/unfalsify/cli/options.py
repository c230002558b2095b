"""The options of the command. A parser of one value raises the error that argparse shows beside the option's name."""

import math
import re
from argparse import ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import Any

from .. import __version__
from .log_options import LogParser, add_columns_command, add_layout, add_log

_RUN = """\
Find the two disturbance sets that a model, a log and a noise bound allow:
  optimistic   the smallest that can explain the data; they falsify every smaller one
  pessimistic  the smallest that holds every disturbance that explains the data
Without --model or --arx it finds a model, and a calibrated band as `unfalsify band` does."""
_RUN_END = """\
example:
  unfalsify run log.csv --inputs heater --outputs temperature --report report.html

exit status: 0 for any answer, falsified and unbounded too; 2 for bad input"""
_CHECK = "Say whether some disturbance within a given set explains the data."
_CHECK_END = """\
example:
  unfalsify check log.csv --inputs 2 --outputs 3 --model plant.toml --noise 0.05 --bound 0.1

exit status: 0 unfalsified, 1 falsified, 2 bad input, 3 undecided"""
_CALIBRATE = """\
Find a disturbance set that new windows of data will leave unfalsified with a stated probability, and test it on data
that played no part in it. Without --test, that is the last third of the log. Every model has such a set."""
_CALIBRATE_END = """\
example:
  unfalsify calibrate log.csv --inputs heater --outputs temperature --arx 2,2,1 --noise 0.05 --window 20

exit status: 0 for any answer; 2 for bad input"""
_IDENTIFY = """\
Find a linear model of a log, and suggest a noise bound. ARX, subspace and refined state-space models of many orders are
ranked on samples that their fits did not see."""
_IDENTIFY_END = """\
example:
  unfalsify identify log.csv --inputs heater --outputs temperature --out model.json"""
_BAND = """\
Find a band around the next outputs that holds with a stated probability, test it, and give it for the next inputs.
The first third of the log gives the model, the second calibrates the band, and the last tests it."""
_BAND_END = """\
example:
  unfalsify band log.csv --inputs heater --outputs temperature --horizon 10 --future plan.csv --table band.csv"""
_TUBE = """\
Find how far the outputs and inputs of an output-feedback loop stray from its plan, with a stated probability, and test
that. The gains are those named `feedback` and `observer` in the model file, or else they are designed."""
_TUBE_END = """\
example:
  unfalsify tube log.csv --inputs heater --outputs temperature --horizon 20 --output-weights 1 --input-weights 0.01"""
_SHAPES = ("ball", "box", "free-box", "ellipsoid")
_STEPS = "all, inferable, settled, or steps from 0 such as 5,10-99,200-"
_ORDERS = "the numbers of states to try in the search for a model (default: from 1 to 64)"
_NOISE = "half-widths of the sensor noise: one for all outputs, or one each; 0 is an exact sensor"
_GROWTH = "by the factor g0 + g1 |s1| + ...: u for all inputs, y for all outputs, or their names, as in heater,level^2"
# What a command that lacks one of these options reads in its place.
_ABSENT = (
    "model", "arx", "orders", "fit", "noise", "coverage", "initial_state", "initial_state_center", "states",
    "states_center", "steps", "tol", "threads", "future", "table", "grow_with", "output_range",
)  # fmt: skip
_DEMO = "Size the disturbances of a simulated pendulum on a cart as its log grows, and draw them."


def parse(argv: Sequence[str]) -> Namespace:
    parser = LogParser(
        prog="unfalsify",
        description="The smallest disturbance sets that a model, a log and a noise bound allow.",
        epilog="Start with `unfalsify demo`, or see `unfalsify run --help`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"unfalsify {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    # Without abbreviations, a new option cannot break a user's script.
    style: dict[str, Any] = {"formatter_class": RawDescriptionHelpFormatter, "allow_abbrev": False}
    run = commands.add_parser("run", help="size the disturbances of a log", description=_RUN, epilog=_RUN_END, **style)
    check = commands.add_parser("check", help="test a given bound", description=_CHECK, epilog=_CHECK_END, **style)
    words = "find a set with a promise about new data"
    calibrate = commands.add_parser("calibrate", help=words, description=_CALIBRATE, epilog=_CALIBRATE_END, **style)
    words = "find a model of a log"
    identify = commands.add_parser("identify", help=words, description=_IDENTIFY, epilog=_IDENTIFY_END, **style)
    band = commands.add_parser("band", help="bound the next outputs", description=_BAND, epilog=_BAND_END, **style)
    tube = commands.add_parser("tube", help="bound a loop's errors", description=_TUBE, epilog=_TUBE_END, **style)
    add_columns_command(commands, **style)
    demo = commands.add_parser("demo", help="run the pendulum experiment", description=_DEMO, **style)
    asking = (run, _add_family, "inferable"), (check, _add_candidate, "all"), (calibrate, _add_family, None)
    parser.set_defaults(**dict.fromkeys(_ABSENT), horizon=10, confidence=0.95, test=[])
    for command, add_set, steps in asking:
        add_log(command)
        if command is calibrate:
            add = command.add_argument_group("promise and test").add_argument
            add(
                "--window", metavar="T", type=int, required=True, help="the number of samples that the promise is about"
            )
            _add_promise(add, "windows to explain")
        _add_model(group := command.add_argument_group("model and noise"), required=command is check)
        _add_range(group.add_argument, "bounds the output on one side only")
        add_set(command.add_argument_group("disturbance set").add_argument)
        _add_priors(command.add_argument_group("priors and steps" if steps else "priors").add_argument, steps)
        _add_output(command.add_argument_group("solving and output").add_argument)
        add_layout(command)
    _add_identify(identify)
    for command, add_own, title in ((band, _add_future, "the next inputs"), (tube, _add_gains, "design of the gains")):
        add_log(command)
        add = command.add_argument_group("promise and test").add_argument
        _add_horizon(add, "that the promise is about")
        _add_promise(add, "horizons to hold")
        _add_model(command.add_argument_group("model and noise"), required=False)
        add_own(command.add_argument_group(title).add_argument)
        _add_output(command.add_argument_group("time and output").add_argument, solves=False)
        add_layout(command)
    words = "for the figures (default: %(default)s)"
    demo.add_argument("--out", metavar="FOLDER", default="unfalsify-demo", help=words)
    options = parser.parse_args(_attach_negatives(argv))
    if options.fit and options.arx is None:
        parser.error("--fit says how --arx is fitted. Give --arx, or leave --fit out.")
    if options.fit == "pessimistic" and options.noise is None:
        parser.error("--fit pessimistic weighs the noise, so it needs --noise.")
    if options.command == "check" and (options.grow_with is None) != (options.gains is None):
        parser.error("a set that grows needs both --grow-with and --gains.")
    return options


def _add_identify(command: Any) -> None:
    add_log(command)
    add = command.add_argument_group("model and noise").add_argument
    _add_horizon(add, "ahead that the model should predict well")
    add("--orders", metavar="N[,...]", type=_counts, help=_ORDERS)
    add("--noise", metavar="BOUND[,...]", type=_bounds, help=f"{_NOISE} (default: a suggestion)")
    _add_range(add, "is left out of the fit")
    _add_output(command.add_argument_group("time and output").add_argument, False, "the model as JSON, for --model")
    add_layout(command)


def _add_horizon(add: Any, purpose: str) -> None:
    add("--horizon", metavar="H", type=int, default=10, help=f"the number of samples {purpose} (default: %(default)s)")


def _add_promise(add: Any, share: str) -> None:
    words = f"the share of new {share}, such as 0.95 (default: the most that the log supports)"
    add("--coverage", metavar="P", type=float, help=words)
    add("--confidence", metavar="P", type=float, default=0.95, help="that the promise holds (default: %(default)s)")
    add("--test", metavar="LOG", nargs="+", action="extend", default=[], help="logs to test on, read as the others are")


def _add_model(group: Any, required: bool) -> None:
    either = group.add_mutually_exclusive_group(required=required).add_argument
    words = "JSON, TOML, mat or npz, with the matrices by name" + " (default: found from the log)" * (not required)
    either("--model", metavar="FILE", help=words)
    either("--arx", metavar="NA,NB,NK", type=_orders, help="fit NA past outputs and NB inputs from delay NK")
    if not required:
        either("--orders", metavar="N[,...]", type=_counts, help=_ORDERS)
    words = "what --arx minimises: the squared errors (default), or the pessimistic box"
    group.add_argument("--fit", choices=("least-squares", "pessimistic"), help=words)
    words = f"{_NOISE} (default: the model file's, or a suggestion)"
    group.add_argument("--noise", metavar="BOUND[,...]", type=_bounds, help=words)


def _add_range(add: Any, effect: str) -> None:
    words = f"where the sensors saturate, such as 0:10 or :10, for all outputs or one each; a value at an end {effect}"
    add("--output-range", metavar="LOW:HIGH[,...]", type=_ranges, help=words)


def _add_future(add: Any) -> None:
    add("--future", metavar="FILE", help="a table of the inputs that follow the log (default: the last ones are held)")
    add("--table", metavar="FILE", help="write the band for those inputs as CSV")


def _add_gains(add: Any) -> None:
    for noun in ("output", "input"):
        words = f"the regulator's weight on the square of each {noun} (default: one over its variance in the log)"
        add(f"--{noun}-weights", metavar="WEIGHT[,...]", type=_bounds, help=words)
    words = "the deviation of each w, for a Kalman filter beside --noise (default: the filter is tuned on the log)"
    add("--disturbance-sizes", metavar="SIZE[,...]", type=_bounds, help=words)


def _add_family(add: Any) -> None:
    add("--set", choices=_SHAPES, default="ball", help="its shape (default: ball)")
    add("--metric", choices=("volume", "trace"), help="the size of an ellipsoid (default: volume)")
    add("--free-center", action="store_true", help="let the set move away from the origin")
    add("--grow-with", metavar="SIGNALS", help=f"let a ball or a box grow {_GROWTH}")


def _add_candidate(add: Any) -> None:
    words = "the radius of a ball, the half-widths of a box, or the semi-axes of an ellipsoid"
    add("--bound", metavar="BOUND[,...]", type=_bounds, required=True, help=words)
    words = "its shape (default: ball for one bound, box for several)"
    add("--set", choices=_SHAPES, help=words)
    add("--center", metavar="X[,...]", type=_numbers, help="its centre (default: the origin)")
    add("--grow-with", metavar="SIGNALS", help=f"let the set grow {_GROWTH}")
    add("--gains", metavar="G0,G1[,...]", type=_bounds, help="those gains, as `unfalsify run --grow-with` finds them")


def _add_priors(add: Any, steps: str | None) -> None:
    """A command without a default for the steps has neither them nor a first state."""
    for name, what in [("initial-state", "the first state")] * bool(steps) + [("states", "every state")]:
        add(f"--{name}", metavar="BOUND[,...]", type=_bounds, help=f"half-widths of a box that holds {what}")
        add(f"--{name}-center", metavar="X[,...]", type=_numbers, help="its centre (default: the origin)")
    if steps:
        add("--steps", type=_steps, help=f"which w[k] must lie in the set: {_STEPS} (default: {steps})")


def _add_output(
    add: Any, solves: bool = True, saved: str = "the whole result as JSON, for unfalsify.load_result"
) -> None:
    words = "for all the solving; the bracket so far is given" if solves else "for the fits; the best so far is taken"
    add("--time-limit", metavar="SECONDS", type=_seconds, help=words)
    if solves:
        add("--tol", type=float, help="the relative gap that counts as closed (default: 1e-6)")
        add("--threads", metavar="COUNT", type=int, help="(default: every core)")
    add("--json", action="store_true", help="print one JSON object instead of text")
    add("--out", metavar="FILE", help=f"save {saved}")
    add("--report", metavar="FILE", help="write a self-contained HTML report")


def _attach_negatives(argv: Sequence[str]) -> list[str]:
    """argparse would take the values in ``--center -1,2`` and ``--center -1e-3`` for options."""
    joined: list[str] = []
    for word in argv:
        if joined and re.match(r"-[\d.]", word) and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _numbers(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    try:
        values = [float(part) for part in parts]
    except ValueError:
        raise ArgumentTypeError(f"expected numbers separated by commas, such as 0.02,1e-3, not {text!r}") from None
    if any(re.match(r"0\d", part) for part in parts[1:]):
        raise ArgumentTypeError(f"{text!r} seems to have a decimal comma. Write 0.02; a comma separates numbers")
    if not all(map(math.isfinite, values)):
        raise ArgumentTypeError(f"expected finite numbers, not {text!r}")
    return values


def _bounds(text: str) -> list[float]:
    values = _numbers(text)
    if min(values) < 0:
        raise ArgumentTypeError(f"a bound cannot be negative, but one is {min(values):g}")
    return values


def _ranges(text: str) -> list[tuple[float, float]]:
    """An end that is left out is open. Two plain numbers are one range."""
    parts = [text.replace(",", ":")] if ":" not in text and text.count(",") == 1 else text.split(",")
    ranges = []
    for part in parts:
        try:
            low, high = part.split(":")
            ends = float(low.strip() or "-inf"), float(high.strip() or "inf")
        except ValueError:
            raise ArgumentTypeError(
                f"expected LOW:HIGH, such as 0:10 or :10, or one for each output, not {text!r}"
            ) from None
        if not ends[0] < ends[1]:
            raise ArgumentTypeError(f"the low end must be below the high one, unlike in {part}")
        ranges.append(ends)
    return ranges


def _seconds(text: str) -> float:
    values = _numbers(text)
    if len(values) > 1 or values[0] < 0:
        raise ArgumentTypeError(f"expected a number of seconds, such as 30 or 0.5, not {text!r}")
    return values[0]


def _orders(text: str) -> list[int]:
    if not re.fullmatch(r"\d+,\d+,\d+", text.replace(" ", "")):
        raise ArgumentTypeError(f"expected three whole numbers NA,NB,NK, such as 2,2,1, not {text!r}")
    return [int(part) for part in text.split(",")]


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,9}(,\d{1,9})*", text.replace(" ", "")):
        raise ArgumentTypeError(f"expected whole numbers separated by commas, such as 2,3,4, not {text!r}")
    return [int(part) for part in text.split(",")]


def _steps(text: str) -> str | list[tuple[int, int | None]]:
    """A word, or ranges as their first and last step. An open end is None."""
    if text in ("all", "inferable", "settled"):
        return text
    ranges = []
    for part in text.replace(" ", "").split(","):
        if not (match := re.fullmatch(r"(\d+)(-(\d*))?", part)):
            raise ArgumentTypeError(f"expected {_STEPS}, not {text!r}")
        first = int(match[1])
        last = first if not match[2] else int(match[3]) if match[3] else None
        if last is not None and last < first:
            raise ArgumentTypeError(f"the range {part} runs backwards. Write {last}-{first}")
        ranges.append((first, last))
    return ranges
