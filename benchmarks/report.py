"""From measured rows to the tables and the picture of docs/performance.md."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

Row = dict[str, Any]  # a described workload, its measured "entries" and the "machine" that they were measured on

_GENERATED = re.compile(r"(?<=<!-- begin generated -->\n).*(?=<!-- end generated -->)", re.DOTALL)
_UNITS = {"s": [(1, "s"), (1e-3, "ms"), (1e-6, "µs")], "B": [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")]}


class Score(NamedTuple):
    """A row that finished, with what it is compared with."""

    row: Row
    ours: Row
    baseline: Row

    @property
    def faster(self) -> bool:
        """Whether the ratio is the baseline's amount over ours, and not ours over the baseline's."""
        return self.row["faster"] is not None

    @property
    def ratio(self) -> float:
        return (self.baseline["amount"] / self.ours["amount"]) ** (1 if self.faster else -1)


def write(rows: Sequence[Row], page: Path) -> None:
    """Replace the generated part of the page, and draw the picture beside it."""
    page.write_text(_GENERATED.sub(lambda _: as_markdown(rows), page.read_text("utf-8")), "utf-8")
    _plot([line for line in _lines(rows) if line[0].faster], page.with_suffix(".svg"))


def as_markdown(rows: Sequence[Row]) -> str:
    lines = _lines(rows)
    faster = [[_title(line), _our_amount(line), _against(line), _ratio(line)] for line in lines if line[0].faster]
    costs = [
        [_title(line), _our_amount(line), _ratio(line), line[0].baseline["name"]]
        for line in lines
        if not line[0].faster
    ]
    members = [score for line in lines if len(line) > 1 and line[0].faster for score in line]
    each = [[one.row["title"], _our_amount([one]), _against([one]), _ratio([one])] for one in members]
    header, machines = ["workload", "ours", "fastest peer", "times faster"], dict.fromkeys(r["machine"] for r in rows)
    parts = [
        "### Against general solvers",
        _table(header, faster),
        *(
            f"- {row['title']}: {one['name']} {one['remark']}."
            for row in rows
            for one in row["entries"]
            if one.get("remark")
        ),
        "### What more costs",
        _table(["workload", "ours", "times as much", "as"], costs),
        "### The members of each group",
        _table(header, each),
        *(f"Not compared, since we or all peers failed: {row['title']}." for row in rows if not _score(row)),
        f"Measured on {'; and on '.join(machines)}.",
    ]
    return "\n\n".join(parts) + "\n"


def missed_targets(rows: Sequence[Row]) -> Iterator[str]:
    """For the developer who ran the benchmarks. The page has no targets."""
    for line in _lines(rows):
        goals = [(one.row["name"], one.ratio, one.row["faster"] or one.row["within"]) for one in line]
        goals.append((_title(line), geometric_mean(one.ratio for one in line), line[0].row["family_target"]))
        for name, ratio, target in goals:
            if target and (ratio < target if line[0].faster else ratio > target):
                yield f"{name}: {ratio:.3g} times, where the target is {target:g}"


def _lines(rows: Sequence[Row]) -> list[list[Score]]:
    """The rows of a family share a line."""
    lines: dict[str, list[Score]] = {}
    for score in filter(None, map(_score, rows)):
        lines.setdefault(score.row["family"] or score.row["name"], []).append(score)
    return list(lines.values())


def _score(row: Row) -> Score | None:
    """Against the fastest that found the value. Failing that, the first to be stopped, or the fastest that missed."""
    ours = [entry for entry in row["entries"] if entry["side"] == "ours" and entry["outcome"] == "finished"]
    for outcome in ("finished", "stopped", "missed"):
        if ours and (such := [e for e in row["entries"] if e["side"] != "ours" and e["outcome"] == outcome]):
            return Score(row, ours[0], min(such, key=lambda entry: entry["amount"]))
    return None


def _title(line: Sequence[Score]) -> str:
    return line[0].row["family"] or line[0].row["title"]


def _our_amount(line: Sequence[Score]) -> str:
    return "" if line[0].row["repeated"] else _amounts([score.ours["amount"] for score in line], line[0].row["unit"])


def _against(line: Sequence[Score]) -> str:
    names = " or ".join(dict.fromkeys(score.baseline["name"] for score in line))
    outcome = {"stopped": " (stopped)", "missed": " (which missed the value)"}.get(line[0].baseline["outcome"], "")
    amounts = _amounts([score.baseline["amount"] for score in line], line[0].row["unit"])
    return f"{names}, {amounts}{outcome * (len(line) == 1)}"


def _ratio(line: Sequence[Score]) -> str:
    ratios = [score.ratio for score in line]
    spread = f" ({_two_digits(min(ratios))} to {_two_digits(max(ratios))})" * (len(line) > 1)
    return _two_digits(geometric_mean(ratios)) + spread


def _amounts(amounts: Sequence[float], unit: str) -> str:
    def words(amount: float) -> str:
        amount = float(f"{amount:.2g}")
        scale, name = next((pair for pair in _UNITS[unit] if amount >= pair[0]), _UNITS[unit][-1])
        return f"{_two_digits(amount / scale)} {name}"

    return " to ".join(dict.fromkeys([words(min(amounts)), words(max(amounts))]))


def _two_digits(number: float) -> str:
    number = float(f"{number:.2g}")
    return f"{number:,.{max(1 - math.floor(math.log10(number)), 0)}f}" if number > 0 else "0"


def _table(header: list[str], lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *lines])


def _plot(lines: Sequence[Sequence[Score]], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    figure = Figure(figsize=(10, 1.2 + 0.28 * len(lines)), layout="constrained")
    ax = figure.subplots()
    for place, line in enumerate(lines):
        ratios = [score.ratio for score in line]
        ax.plot(ratios, [place] * len(ratios), "|", color="tab:blue", alpha=0.6)
        ax.plot(geometric_mean(ratios), place, "o", color="tab:blue")
    ax.set_yticks(range(len(lines)), [_title(line) for line in lines], fontsize=9)
    ax.set(xscale="log", xlabel="times faster than the fastest peer\n(a tick for each member of a group)")
    ax.set_ylim(len(lines), -1)
    ax.set_xlim(left=min(1, ax.get_xlim()[0]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    ax.grid(alpha=0.3)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "unfalsify"}):
        figure.savefig(path, metadata={"Date": None})
