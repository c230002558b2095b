"""From measured rows to the table and the plot of docs/performance.md."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from .harness import THREADS

Row = dict[str, Any]  # a described workload, its measured "entries" and the "machine" that they were measured on

_GENERATED = re.compile(r"(?<=<!-- begin generated -->\n).*(?=<!-- end generated -->)", re.DOTALL)
_UNITS = {"s": [(1, "s"), (1e-3, "ms"), (1e-6, "µs")], "B": [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")]}


class Score(NamedTuple):
    """A ratio for each thread count, and the target that it must reach (`faster`) or stay within."""

    title: str
    ratios: dict[int, float]
    target: float | None
    faster: bool

    def margin(self, threads: int) -> float:
        """At least 1 when the target is met."""
        return self.ratios[threads] / self.target if self.faster else self.target / self.ratios[threads]


def write(rows: Sequence[Row], page: Path) -> None:
    """Replace the generated part of the page, and draw the plot beside it."""
    page.write_text(_GENERATED.sub(lambda _: as_markdown(rows), page.read_text("utf-8")), "utf-8")
    _plot([score for _, score in _scored(rows) if score.target and score.ratios], page.with_suffix(".svg"))


def as_markdown(rows: Sequence[Row]) -> str:
    header = ["workload", "ours", "against", "ratio", "target", "met"]
    results = _table(header, [_cells(row, score) for row, score in _scored(rows)])
    peers = [[row["title"], "; ".join(_peer(entry, row) for entry in _peers(row))] for row in rows if _peers(row)[1:]]
    machines = list(dict.fromkeys(row["machine"] for row in rows))
    where = [f"Measured on {machines[0]}."] if len(machines) == 1 else [_rows_of(one, rows) for one in machines]
    return "\n\n".join([results, *where, "### Every peer", _table(["workload", "peers"], peers)]) + "\n"


def _scored(rows: Sequence[Row]) -> list[tuple[Row | None, Score]]:
    """Each row with its score, and after the last row of a family, the family's."""
    scored: list[tuple[Row | None, Score]] = []
    for row in rows:
        scored.append((row, _score(row)))
        family = [other for other in rows if other["family"] == row["family"]]
        if row["family"] and row is family[-1]:
            ratios = [_score(other).ratios for other in family]
            means = {t: geometric_mean(one[t] for one in ratios) for t in THREADS if all(t in one for one in ratios)}
            title = f"geometric mean of the {len(family)} {row['family']} rows"
            scored.append((None, Score(title, means, row["family_faster"], faster=True)))
    return scored


def _score(row: Row) -> Score:
    faster, ratios = row["faster"] is not None, {}
    for entry in _ours(row):
        if entry["outcome"] == "finished" and (baseline := _baseline(row, entry["threads"])):
            ratio = baseline["amount"] / entry["amount"]
            ratios[entry["threads"]] = ratio if faster else 1 / ratio
    return Score(row["title"], ratios, row["faster"] or row["within"], faster)


def _ours(row: Row) -> list[Row]:
    return [entry for entry in row["entries"] if entry["side"] == "ours"]


def _peers(row: Row) -> list[Row]:
    return [entry for entry in row["entries"] if entry["side"] == "peer"]


def _baseline(row: Row, threads: int) -> Row | None:
    """The fastest that found the value. Failing that, the first to be stopped, or else the fastest that missed."""
    others = [entry for entry in row["entries"] if entry["side"] != "ours" and entry["threads"] in (None, threads)]
    for outcome in ("finished", "stopped", "missed"):
        if such := [entry for entry in others if entry["outcome"] == outcome]:
            return min(such, key=lambda entry: entry["amount"])
    return None


def _cells(row: Row | None, score: Score) -> list[str]:
    ours = against = ""
    if row is not None:
        entries = _ours(row)
        ours = " / ".join(_amount(one, row) if one["outcome"] == "finished" else "**failed**" for one in entries)
        ours += " (two threads)" * ([one["threads"] for one in entries] == [2])
        baselines = [one for one in (_baseline(row, entry["threads"]) for entry in entries) if one]
        amounts = " / ".join(dict.fromkeys(_amount(one, row) for one in baselines))
        against = f"{baselines[0]['name']}, {amounts}" if baselines else "no peer finished"
    ratios = " / ".join(map(_three_digits, score.ratios.values()))
    ratio = ratios and f"{ratios} {'times faster' if score.faster else 'times as much'}"
    if score.target is None:
        return [score.title, ours, against, ratio, "none", ""]
    met = " / ".join("yes" if score.margin(threads) >= 1 else "**no**" for threads in score.ratios) or "**no**"
    return [score.title, ours, against, ratio, f"{'≥' if score.faster else '≤'} {score.target:g}", met]


def _peer(entry: Row, row: Row) -> str:
    if entry["outcome"] == "failed":
        told = "failed"
    else:
        told = "stopped at " * (entry["outcome"] == "stopped") + _amount(entry, row)
    told += f", value off by {entry['miss']:+.2%}" if "miss" in entry else ""
    return f"{entry['name']} {told}" + (f" ({entry['remark']})" if entry.get("remark") else "")


def _amount(entry: Row, row: Row) -> str:
    units = _UNITS[row["unit"]]
    scale, unit = next((pair for pair in units if entry["amount"] >= pair[0]), units[-1])
    return f"{_three_digits(entry['amount'] / scale)} {unit}"


def _three_digits(number: float) -> str:
    return f"{number:,.{max(2 - math.floor(math.log10(number)), 0)}f}" if number > 0 else "0"


def _rows_of(machine: str, rows: Sequence[Row]) -> str:
    return f"Measured on {machine}: " + ", ".join(f"`{row['name']}`" for row in rows if row["machine"] == machine) + "."


def _table(header: list[str], lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *lines])


def _plot(scores: Sequence[Score], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    figure = Figure(figsize=(10, 2 + 0.26 * len(scores)), layout="constrained")
    groups = [[score for score in scores if score.faster is faster] for faster in (True, False)]
    labels = ["times faster than the fastest peer (more is better)", "times the yardstick (less is better)"]
    panels = figure.subplots(2, height_ratios=[len(group) + 1 for group in groups])
    for ax, group, label in zip(panels, groups, labels, strict=True):
        places = range(len(group))
        ax.plot([score.target for score in group], places, "k|", markersize=13, markeredgewidth=2, label="target")
        for threads, marker, name in zip(THREADS, "oD", ["one thread", "two threads"], strict=True):
            ratios = [score.ratios.get(threads, math.nan) for score in group]
            ax.plot(ratios, places, marker, markersize=5, alpha=0.85, label=name)
        ax.set_yticks(places, [score.title.replace("`", "") for score in group], fontsize=8)
        for tick, score in zip(ax.get_yticklabels(), group, strict=True):
            tick.set_color("black" if min(map(score.margin, score.ratios)) >= 1 else "firebrick")
        ax.set(xscale="log", xlabel=label, ylim=(len(group), -1))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.grid(alpha=0.3)
    title = "A red name misses its target on one thread or on two"
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, title=title)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "unfalsify"}):
        figure.savefig(path, metadata={"Date": None})
