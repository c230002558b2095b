"""What every page is made of."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping
from html import escape
from typing import Any, Literal, NamedTuple

import numpy as np

from ..models.linear import PARTS, LinearModel
from ..plot._canvas import png
from ..problem import Problem

MOST_OUTPUTS_DRAWN = 4
WIDE, STRIP, HALF = (10.0, 3.4), (10.0, 2.4), (5.0, 4.2)  # inches
_MOST_ENTRIES_SHOWN = 400  # of a matrix


class Content(NamedTuple):
    """`sets`, `pictures` and `checks` are HTML, and the rest plain text."""

    tone: Literal["good", "open", "bad"]
    headline: str
    alarms: list[str]
    caveats: list[str]
    sets: str
    pictures: str
    assumptions: Mapping[str, str]
    problem: Problem
    checks: str = ""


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
    parts = {name: getattr(model, name) for name in PARTS}
    rows = {name: _matrix(part) for name, part in parts.items() if part is not None and part.any()}
    return (
        "<details><summary>The model's matrices</summary>"
        "<p><code>x[k+1] = A x[k] + B u[k] + E w[k] + offset_x</code><br>"
        "<code>y[k] = C x[k] + D u[k] + G w[k] + F v[k] + offset_y</code><br>"
        f'Those not listed are zero.</p><div class="matrices">{table(rows)}</div></details>'
    )


def _matrix(part: Any) -> str:
    if part.size > _MOST_ENTRIES_SHOWN or part.ndim > 2:
        return f"an array of {' by '.join(map(str, part.shape))}"
    return "\n".join("".join(f"{entry + 0.0:15.7g}" for entry in row) for row in np.atleast_2d(part))
