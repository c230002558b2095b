"""One HTML file that needs no other: the verdict, the sets, the pictures and the assumptions."""

from __future__ import annotations

import os
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from .. import __version__
from ..errors import InputError
from ..io.files import atomic_write, writable
from ..plot._canvas import as_list
from ..studies.growth import Growth
from ..studies.tradeoff import Tradeoff
from .parts import matrices, table
from .promise_page import promise_content
from .promises import Study
from .results_page import results_content

_VERSION = 1


def write_report(
    results: Any,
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
        Or a `Calibration`, a `Validation`, or a list or dict of one of each.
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
    writable(path)
    if not any(isinstance(one, Study) for one in as_list(results)):
        content = results_content(results, growth, tradeoff)
    elif growth is None and tradeoff is None:
        content = promise_content(results)
    else:
        raise InputError("growth and tradeoff belong with the optimistic and the pessimistic set. Leave them out.")
    remarks = [*content.alarms, *([notes] if isinstance(notes, str) else notes), *content.caveats]
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        version=_VERSION,
        package=__version__,
        title=escape(title),
        tone=content.tone,
        headline=escape(content.headline),
        notes="".join(f"<p>{escape(note)}</p>" for note in remarks),
        sets=content.sets,
        pictures=content.pictures,
        assumptions=table(content.assumptions),
        matrices=matrices(content.problem.model),
        checks=content.checks,
    )
    with atomic_write(path) as file:
        file.write(page.encode("utf-8", "replace"))
