"""What every page is made of."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, Literal, NamedTuple

import numpy as np

from ..models.linear import PARTS, LinearModel
from ..plot._canvas import png
from ..problem import Problem
from .consequences import Consequence

MOST_OUTPUTS_DRAWN = 4
WIDE, STRIP, HALF = (10.0, 3.4), (10.0, 2.4), (5.0, 4.2)  # inches
_MOST_ENTRIES_SHOWN = 400  # of a matrix


Tone = Literal["good", "open", "bad"]
TONES: tuple[Tone, ...] = ("good", "open", "bad")


class Content(NamedTuple):
    """One part of a page. `cards`, `pictures` and `checks` are HTML, and the rest plain text."""

    tone: Tone
    headline: str
    consequence: Consequence | None
    alarms: list[str]
    caveats: list[str]
    title: str
    cards: str
    pictures: str
    assumptions: Mapping[str, str]
    problem: Problem
    checks: str = ""


def section(title: str, *rows: str) -> str:
    return f"<h2>{title}</h2>\n" + "".join(f'<div class="row">\n{row}</div>\n' for row in rows if row)


def grid(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in rows[0])
    body = "".join(f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in row)}</tr>" for row in rows[1:])
    return f'<div class="grid"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>\n'


def card(kind: str, title: str, meaning: str, facts: Mapping[str, str]) -> str:
    return f'<div class="card {kind}"><h3>{title}</h3><p>{escape(meaning)}</p>{table(facts)}</div>\n'


def table(rows: Mapping[str, str]) -> str:
    cells = (f'<tr><th scope="row">{escape(name)}</th><td>{escape(text)}</td></tr>' for name, text in rows.items())
    return f"<table>{''.join(cells)}</table>"


def figure(draw: Callable[..., Any], size: tuple[float, float], name: str, caption: str | None) -> str:
    image = base64.b64encode(png(draw, size)).decode()
    below = "" if caption is None else f"<figcaption><b>{name}.</b> {caption}</figcaption>"
    width = "half" if size == HALF else "wide"
    return f'<figure class="{width}"><img alt="{name}" src="data:image/png;base64,{image}">{below}</figure>\n'


def matrices(model: Any) -> str:
    if not isinstance(model, LinearModel):
        return ""
    equations = (
        "<p><code>x[k+1] = A x[k] + B u[k] + E w[k] + offset_x</code><br>"
        "<code>y[k] = C x[k] + D u[k] + G w[k] + F v[k] + offset_y</code><br>Those not listed are zero.</p>"
    )
    return folded_matrices("The model's matrices", equations, {name: getattr(model, name) for name in PARTS})


def folded_matrices(summary: str, equations: str, parts: Mapping[str, Any]) -> str:
    rows = {name: matrix_in_words(part) for name, part in parts.items() if part is not None and part.any()}
    return f'<details><summary>{summary}</summary>{equations}<div class="matrices">{table(rows)}</div></details>\n'


def matrix_in_words(part: Any) -> str:
    if part.size > _MOST_ENTRIES_SHOWN or part.ndim > 2:
        return f"an array of {' by '.join(map(str, part.shape))}"
    return "\n".join("".join(f"{entry + 0.0:15.7g}" for entry in row) for row in np.atleast_2d(part))
