"""The name of a signal as people vary it, and the unit that it may end in."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from .units import is_known

_UNIT = re.compile(r"\s*(?:\((?!\d+\))[^()]*\)|\[(?!\d+\])[^\[\]]*\]|\{[^{}]*\}|\s/\s.*)\s*$")
_REMARK_AFTER_UNIT = re.compile(r"(?<=\D\])\s*\([^()]*\)\s*$")  # as in Zone [C](Hourly)
_FUNCTION = re.compile(r"(?:der|pre|V|I)\((?![kmunµ]?[VA]\)).*\)|.*\w(?:\([kt]\)|\[[kt]\])")  # der(x), V(out), y(t)
_BRACKETED = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_WORDS = re.compile(r"[^\W\d]{5,}|[^\W\d]{3,}(?: \w+)+")  # as in Flow (inlet) and Level (tank 1)
LAST_BRACKETS = re.compile(r"(.*?)\s*([(\[{])((?:[^()\[\]]|\[[^\[\]]*\])*)[)\]}]")
_ONLY_INDICES = re.compile(r"(?=.*[\d:e])(?:[\d\s:,+\-\[\]]|end)+")
_SOME_INDICES = re.compile(r"(?:^|,)\s*:\s*(?:,|$)|\d\s*:|:\s*(?:\d|end\b)")
_NARROW = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_NUMBERED = re.compile(r"[uyx]\[\d+\]")


def plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def folded(name: str) -> str:
    """Without what people vary when they type a name."""
    return re.sub(r"[\s_\u200b]+", "", plain(name))


def bare(name: str) -> str:
    """Without the brackets at its end."""
    return _UNIT.sub("", unicodedata.normalize("NFKC", name)) or name


def without_remark(name: str) -> str:
    return _REMARK_AFTER_UNIT.sub("", name)


def has_subscripts(name: str) -> bool:
    """Whether it ends in brackets that hold an index, and not a unit."""
    found = LAST_BRACKETS.fullmatch(name)
    return bool(found and (_ONLY_INDICES.fullmatch(found[3]) or _SOME_INDICES.search(found[3])))


def unit_in(name: str) -> str:
    """The unit that a name ends in, or an empty string."""
    name = name.translate(_NARROW)
    found = _UNIT.search(without_remark(name))
    if not found or not found.start() or has_subscripts(name) or _FUNCTION.fullmatch(name):
        return ""
    unit = without_brackets(found[0].strip().removeprefix("/"))
    return "" if found[0].strip().startswith("(") and _WORDS.fullmatch(unit) and not is_known(unit) else unit


def without_brackets(unit: str) -> str:
    found = _BRACKETED.fullmatch(unit.strip())
    return (found[found.lastindex or 0] if found else unit).strip()


def are_numbered(names: Sequence[str]) -> bool:
    """python-control numbers the signals that nobody named."""
    return all(map(_NUMBERED.fullmatch, names))


def located(wanted: Sequence[str], given: Sequence[str]) -> list[int | None]:
    """Where each wanted name is among the given ones, under the strictest comparison that leaves no rival."""
    if list(wanted) == list(given):
        return list(range(len(wanted)))
    places: list[int | None] = [None] * len(wanted)
    comparisons: tuple[Callable[[str], str], ...] = (str, _spelling, _spelling_without_unit)
    for compared in comparisons:
        free = [None if index in places else compared(name) for index, name in enumerate(given)]
        sought = [compared(name) if place is None else None for name, place in zip(wanted, places, strict=True)]
        for index, key in enumerate(sought):
            if key is not None and sought.count(key) == free.count(key) == 1:
                places[index] = free.index(key)
    return places


def _spelling(name: str) -> str:
    """A lone letter keeps its case, since T is a temperature and t the time."""
    return name.strip() if len(name.strip()) == 1 else folded(name)


def _spelling_without_unit(name: str) -> str:
    return _spelling(bare(without_remark(name)) if unit_in(name) else name)
