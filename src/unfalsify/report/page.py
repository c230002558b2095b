"""One HTML file that needs no other: the verdict, the sets, the pictures and the assumptions."""

from __future__ import annotations

import base64
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from .. import __version__, plot
from ..errors import InputError
from ..io.files import atomic_write, writable
from ..models.linear import PARTS, LinearModel
from ..plot._canvas import Results, about_disturbances, png
from ..plot._time import logged_output
from ..result import Result, Status, by_record
from ..studies.growth import Growth
from ..studies.tradeoff import Tradeoff
from . import words

_VERSION = 1
_MOST_OUTPUTS_DRAWN = 4
_MOST_ENTRIES_SHOWN = 400  # of a matrix
_WIDE, _STRIP, _HALF = (10.0, 3.4), (10.0, 2.4), (5.0, 4.2)  # inches
_TITLES = {"optimistic": "Optimistic set", "pessimistic": "Pessimistic set", "check": "Candidate set"}


def write_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    title: str = "Disturbance sets",
    growth: Growth | None = None,
    tradeoff: Tradeoff | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write one HTML file with the verdict in plain words, the sets, the pictures and what was assumed.

    Parameters
    ----------
    results : Result, or a list or dict of them
        From `optimistic`, `pessimistic` or `check`, for one problem. Each is verified, and the page says how that went.
    path : str or path
    title : str
    growth, tradeoff : optional
        What `unfalsify.growth` and `unfalsify.tradeoff` returned. Each adds its picture.
    notes : sequence of str
        Plain text to show under the verdict.

    Examples
    --------
    >>> uf.write_report(uf.optimistic(uf.examples.cart_pendulum(20)), "report.html", title="Pendulum")
    """
    listed = about_disturbances(results)
    if len({result.problem for result in listed}) > 1 or len({result.kind for result in listed}) < len(listed):
        raise InputError("results must be of one Problem, with at most one of each kind. Write a report for each.")
    writable(path)
    checks = [result.verify() for result in listed]
    alarms = [f"Verification failed, so do not rely on this answer. {fault}" for one in checks for fault in one.faults]
    statuses = {result.status for result in listed}
    settled = statuses <= {Status.OPTIMAL, Status.LOCAL}
    remarks = [*alarms, *([notes] if isinstance(notes, str) else notes), *words.caveats(listed)]
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        version=_VERSION,
        package=__version__,
        title=escape(title),
        tone="bad" if alarms or Status.FALSIFIED in statuses else "good" if settled else "open",
        headline=escape(words.headline(listed)),
        notes="".join(f"<p>{escape(note)}</p>" for note in remarks),
        sets="".join(map(_card, listed)),
        pictures="".join(_pictures(listed, growth, tradeoff)),
        assumptions=_table(words.assumptions(listed)),
        matrices=_matrices(listed[0].problem.model),
        checks="".join(map(_verification, listed, checks)),
    )
    with atomic_write(path) as file:
        file.write(page.encode("utf-8", "replace"))


def _card(result: Result) -> str:
    meaning, facts = escape(words.meaning(result)), _table(words.facts(result))
    return f'<div class="card {result.kind}"><h3>{_TITLES[result.kind]}</h3><p>{meaning}</p>{facts}</div>\n'


def _table(rows: Mapping[str, str]) -> str:
    cells = (f'<tr><th scope="row">{escape(name)}</th><td>{escape(text)}</td></tr>' for name, text in rows.items())
    return f"<table>{''.join(cells)}</table>"


def _pictures(results: list[Result], growth: Growth | None, tradeoff: Tradeoff | None) -> Iterator[str]:
    problem = results[0].problem
    ny, nw = problem._records[0].y.shape[1], problem._dimensions.nw
    marked = any(len(steps) for result in results for steps in by_record(result.critical_steps))
    for output in range(shown := min(ny, _MOST_OUTPUTS_DRAWN)):
        caption = "Look at the shaded steps first: one bad sample there is enough to change the answer." * marked
        caption += f" The first {shown} of {ny} outputs are shown." if shown < ny else ""
        last = output == shown - 1
        yield _figure(partial(logged_output, results, output), _STRIP, "The log", caption if last else None)
    if any(result.w is not None for result in results):
        caption = "A dashed line is the boundary of a set." + " Rings mark the steps that decide it." * marked
        yield _figure(lambda ax: plot.over_time(results, ax=ax), _WIDE, "Size over time", caption)
        caption = "Each set, with one disturbance sequence that explains the data."
        caption += f" Two of {nw} components are shown, so a point on the boundary may appear inside." if nw > 2 else ""
        yield _figure(lambda ax: plot.disturbances(results, ax=ax), _HALF, "The disturbances in their sets", caption)
    if growth is not None:
        caption = "The same model on the first N samples. If the sizes still climb, a longer log may need a larger set."
        yield _figure(lambda ax: plot.growth(growth, ax=ax), _HALF, "Size against N", caption)
    if tradeoff is not None:
        caption = "More noise explains more of the data and hides more of the disturbance. The bound given is at 1."
        yield _figure(lambda ax: plot.tradeoff(tradeoff, ax=ax), _HALF, "The noise trade-off", caption)
    if any(result.rounds for result in results):
        caption = "The true size lies between the two bounds. Where they meet, the answer is proved."
        caption += " One round was enough." * all(r.status == Status.OPTIMAL and len(r.rounds) < 2 for r in results)
        yield _figure(lambda ax: plot.bracket(results, ax=ax), _HALF, "The closing of the bracket", caption)


def _figure(draw: Callable[..., Any], size: tuple[float, float], name: str, caption: str | None) -> str:
    image = base64.b64encode(png(draw, size)).decode()
    below = "" if caption is None else f"<figcaption><b>{name}.</b> {caption}</figcaption>"
    width = "half" if size == _HALF else "wide"
    return f'<figure class="{width}"><img alt="{name}" src="data:image/png;base64,{image}">{below}</figure>\n'


def _matrices(model: Any) -> str:
    if not isinstance(model, LinearModel):
        return ""
    parts = {name: getattr(model, name) for name in PARTS}
    rows = {name: _matrix(part) for name, part in parts.items() if part is not None and part.any()}
    return (
        "<details><summary>The model's matrices</summary>"
        "<p><code>x[k+1] = A x[k] + B u[k] + E w[k] + offset_x</code><br>"
        "<code>y[k] = C x[k] + D u[k] + G w[k] + F v[k] + offset_y</code><br>"
        f'Those not listed are zero.</p><div class="matrices">{_table(rows)}</div></details>'
    )


def _matrix(part: Any) -> str:
    if part.size > _MOST_ENTRIES_SHOWN or part.ndim > 2:
        return f"an array of {' by '.join(map(str, part.shape))}"
    return "\n".join("".join(f"{entry + 0.0:15.7g}" for entry in row) for row in np.atleast_2d(part))


def _verification(result: Result, outcome: Any) -> str:
    groups = {"failed": outcome.faults, "holds": outcome.checked, "not checked": outcome.unchecked}
    rows = {name: "\n".join(lines) for name, lines in groups.items() if lines}
    if result.info.method:
        rows["method"] = result.info.method
    rows["solver's message"] = result.message
    verdict = "passed" if outcome else "FAILED"
    return f"<details><summary>{_TITLES[result.kind]}: verification {verdict}</summary>{_table(rows)}</details>\n"
