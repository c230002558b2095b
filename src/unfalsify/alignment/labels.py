"""What a model or a log says of its signals, and how other signals are placed by that."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from .._util.arrays import Array, frozen
from .._util.caution import caution
from ..data import Data
from ..errors import InputError
from .names import are_numbered, located, unit_in
from .units import factor, is_stated

Noun: TypeAlias = Literal["input", "output"]
Names: TypeAlias = tuple[str, ...] | None
Units: TypeAlias = tuple[str | None, ...] | None

_SAME_STEP = 0.02  # relative; loggers jitter
_JITTER = 0.5  # of a step, between the ends of a few stamped samples
_MOST_REFERENCES = 8


class Side(NamedTuple):
    """The labels of the inputs, or of the outputs."""

    names: Names = None
    units: Units = None

    @property
    def width(self) -> int:
        return len(self.names or self.units or ())

    def unit(self, column: int) -> str | None:
        """The one that is stated, or else the one in the name."""
        unit = (self.units and self.units[column]) or (self.names and unit_in(self.names[column])) or None
        return unit if is_stated(unit) else None


class Labels(NamedTuple):
    """`owner` is what a message calls their source."""

    owner: str
    input: Side = Side()
    output: Side = Side()
    dt: float | None = None
    slack: float = _SAME_STEP  # how well dt is known
    kind: Literal["model", "fitted model", "log"] = "log"

    def side(self, noun: Noun) -> Side:
        return self.input if noun == "input" else self.output


class Remark(NamedTuple):
    """A warning, under a key that is the same wherever the same labels meet."""

    key: tuple[Any, ...]
    text: str


class Placement(NamedTuple):
    """The columns to take, the factor on each, and their labels then. None changes nothing."""

    order: list[int] | None
    factors: list[float] | None
    side: Side
    conversions: list[str]
    doubts: list[Remark]

    def applied(self, values: Array) -> Array:
        if self.order is not None:
            values = frozen(values.take(self.order, axis=-1))
        return values if self.factors is None else frozen(values * self.factors)


def model_labels(model: Any) -> Labels:
    sides = (
        Side(getattr(model, f"{noun}_names", None), getattr(model, f"{noun}_units", None))
        for noun in ("input", "output")
    )
    is_fitted = getattr(model, "_input_range", None) is not None
    return Labels(
        "the model", next(sides), next(sides), getattr(model, "dt", None), kind="fitted model" if is_fitted else "model"
    )


def record_labels(record: Data, owner: str) -> Labels:
    inputs, outputs = Side(record.input_names, record.input_units), Side(record.output_names, record.output_units)
    return Labels(
        owner, inputs, outputs, record.dt, _SAME_STEP if record._stamps is None else slack_of(len(record) - 1)
    )


def slack_of(steps: int) -> float:
    """How well so many stamped steps show the sample time."""
    return max(_SAME_STEP, _JITTER / max(steps, 1))


def references_of(problem: Any) -> list[Labels]:
    """The labels that a problem's model and its records have."""
    references = [model_labels(problem.model._labelled(problem.theta))]
    for record in problem._records:
        if record._is_labelled:
            references = with_reference(references, record_labels(record, "the log"))
    return references


def with_reference(references: list[Labels], labels: Labels) -> list[Labels]:
    """With further labels, if they add something."""
    sides = any(labels[1:3] == known[1:3] for known in references) or labels[1:3] == (Side(), Side())
    step = labels.dt is None or any(known.dt for known in references)
    return references if (sides and step) or len(references) >= _MOST_REFERENCES else [*references, labels]


def merged(references: Sequence[Labels], noun: Noun) -> Side:
    """The first names that somebody chose, and the first unit that is stated for each signal."""
    sides = [side for labels in references if (side := labels.side(noun)).width]
    sides = [side for side in sides if side.width == sides[0].width]
    named = sorted((side.names for side in sides if side.names), key=are_numbered)
    units = tuple(
        next(filter(None, (side.unit(i) for side in sides)), None) for i in range(sides[0].width if sides else 0)
    )
    return Side(named[0] if named else None, units if any(units) else None)


def units_of(problem: Any, noun: Noun) -> Units:
    """Of the columns of a problem's u or y."""
    return merged(references_of(problem), noun).units


def shared_labels(references: Sequence[Labels]) -> dict[str, Any]:
    """As the arguments of `Data` and `LinearModel`."""
    inputs, outputs = merged(references, "input"), merged(references, "output")
    return {
        "dt": next((labels.dt for labels in references if labels.dt), None),
        "input_names": inputs.names,
        "output_names": outputs.names,
        "input_units": inputs.units,
        "output_units": outputs.units,
    }


def placement(given: Side, owner: str, noun: Noun, references: Sequence[Labels], picks: bool = False) -> Placement:
    """`picks` lets the given signals be more than those that are wanted."""
    order, doubts = _order(given.names, owner, noun, references, picks) if given.names else (None, [])
    if order is not None:
        given = Side(*(labels and tuple(labels[i] for i in order) for labels in given))  # type: ignore[arg-type]
    names, units = list(given.names or ()), list(given.units or [None] * given.width)
    factors, conversions = [1.0] * given.width, []
    alike = [labels for labels in references if labels.side(noun).width == given.width]
    for column in range(given.width):
        stating = next((labels for labels in alike if labels.side(noun).unit(column)), None)
        if stating is None or not (unit := given.unit(column)) or not (wanted := stating.side(noun).unit(column)):
            continue
        signal = repr(names[column]) if names else f"{noun} {column + 1}"
        both = f"In {owner}, {signal} is in {unit}, but in {stating.owner} it is in {wanted}."
        if (scale := factor(unit, wanted)) is None:
            text = f"{both} The numbers are taken as they are. Convert them, unless these are one unit."
            doubts.append(Remark((noun, column, unit, wanted), text))
        elif scale != 1:
            conversions.append(f"{both} It is converted to {wanted}, by the factor {scale:.6g}.")
            factors[column], units[column] = scale, wanted
            if names and unit_in(names[column]) == unit:
                names[column] = wanted.join(names[column].rsplit(unit, 1))
    if not conversions:
        return Placement(order, None, given, conversions, doubts)
    return Placement(order, factors, Side(tuple(names) or None, tuple(units)), conversions, doubts)


def step_doubts(given: Labels, references: Iterable[Labels], refuses: bool) -> list[Remark]:
    """`refuses` makes an error of a sample time other than a model's."""
    wanted = next((labels for labels in references if labels.dt), None)
    if wanted is None or not given.dt or not wanted.dt:
        return []
    refuses = refuses and wanted.kind != "log"
    if abs(given.dt - wanted.dt) <= (_SAME_STEP if refuses else max(given.slack, wanted.slack)) * wanted.dt:
        return []
    both = f"The sample time of {wanted.owner} is {wanted.dt:g}, but that of {given.owner} is {given.dt:g}."
    if not refuses:
        text = f"{both} One model is taken to hold for both. Resample one, unless only their units of time differ."
        return [Remark(("dt", given.dt), text)]
    whose = "the data's" if given.owner == "the data" else f"that of {given.owner}"
    raise InputError(
        f"The model's sample time is {wanted.dt:g}, but {whose} is {given.dt:g}. If the log's time is in another unit, "
        "set the time_unit option. If not, discretise the model at the data's sample time."
    )


def warn(conversions: Iterable[str], doubts: Iterable[Remark], raised: frozenset[Any] = frozenset()) -> frozenset[Any]:
    """Each doubt is raised once. Returns the keys of all that have been."""
    new = {doubt.key: doubt.text for doubt in doubts if doubt.key not in raised}
    for text in (*new.values(), *conversions):
        caution(text)
    return raised.union(new) if new else raised


def _order(
    names: tuple[str, ...], owner: str, noun: Noun, references: Sequence[Labels], picks: bool
) -> tuple[list[int] | None, list[Remark]]:
    """By the first reference whose names are all there. Without one, columns keep their places."""
    doubts = []
    for labels in references:
        wanted = labels.side(noun).names
        if not wanted or len(wanted) > len(names) or (len(wanted) < len(names) and not picks):
            continue
        places = located(wanted, names)
        if len(order := [place for place in places if place is not None]) == len(wanted):
            return None if order == list(range(len(names))) else order, []
        if len(wanted) == len(names) and not are_numbered(wanted) and not are_numbered(names):
            others = labels.side("output" if noun == "input" else "input").names or ()
            if _is_doubtful(places, labels.kind) or _crosses(others, names, places):
                text = (
                    f"The {noun}s of {owner} are {_listed(names)}, but those of {labels.owner} are {_listed(wanted)}. "
                    "They are matched by position. Give them the same names to have them matched by name."
                )
                doubts.append(Remark((noun, names), text))
    return None, doubts[:1]


def _is_doubtful(places: list[int | None], kind: str) -> bool:
    """A lone signal has one place only, and whoever writes a model down need not name its signals as a logger does."""
    if any(place not in (None, index) for index, place in enumerate(places)):
        return True
    return len(places) > 1 if kind != "model" else 1 < places.count(None) < len(places)


def _crosses(others: Sequence[str], names: Sequence[str], places: list[int | None]) -> bool:
    """Whether an input bears the name of an output, or the reverse."""
    return any(place is not None and place not in places for place in located(others, names))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))
