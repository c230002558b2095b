"""What results mean and what they assume, for a reader who does not know the method."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from .._util.words import counted
from ..alignment.labels import units_of
from ..censoring import CensoredRecord, as_logged
from ..families import Family, FreeBox, FreeEllipsoid, Scaled, SignalScaled
from ..io.saved.chosen_signals import ChosenSignals
from ..linear.presolve.inferability import inferability
from ..models.linear import LinearModel
from ..plot._labels import disturbance_unit, headings, noise_unit, size_unit
from ..problem import Problem
from ..result import Result, Status, by_record, describe_steps
from ..sets import Ball, Box, ConvexSet, Ellipsoid, SignalScaledSet
from ..sets.bounds import Bounds

_CAVEAT = (
    "The pessimistic set covers what these data allow, not every future disturbance: a longer log, or another "
    "operating point, can need a larger one. `calibrate` gives a set with a promise about new data."
)
_NO_SAFE_SET = "`calibrate` gives a set to design with even so: one that new data will seldom falsify."
_STATUS_WORDS = {
    Status.LOCAL: "The search is local, so this is not proved to be the best answer.",
    Status.LIMIT: "The search stopped early.",
}


def headline(results: Sequence[Result]) -> str:
    """The answer in one sentence."""
    by_kind = {result.kind: result for result in results}
    if (checked := by_kind.get("check")) is not None:
        if checked.status == Status.LIMIT:
            return "Undecided: the search stopped before it could accept or falsify this set."
        return "The data do not falsify this set." if checked else "The data falsify this set."
    if any(result.status == Status.FALSIFIED for result in results):
        return "The data falsify the model: no disturbance that was allowed explains them."
    low, high = by_kind.get("optimistic"), by_kind.get("pessimistic")
    problem = results[0].problem
    size, clauses = size_name(problem.uncertainty), []
    sized = f"a disturbance set with a {size} of"
    if low is not None and low.status == Status.OPTIMAL and low.lower <= 0 <= low.value:
        clauses.append(f"can be explained by {sized} zero" + (", to rounding" if low.value else ""))
    elif low is not None and low.status != Status.OPTIMAL and low.set is not None:
        clauses.append(f"can be explained by {sized} {size_in_words(low.value, problem, up=True)}")
    elif low is not None and low.lower > 0:
        clauses.append(f"need {sized} at least {size_in_words(low.lower, problem, up=False)}")
    if high is not None and high.set is not None:
        amount = (
            f"{'about' if high.status == Status.LOCAL else 'at most'} {size_in_words(high.value, problem, up=True)}"
        )
        clauses.append(f"allow {amount}" if clauses else f"allow {sized} {amount}")
    elif any(result.status == Status.UNBOUNDED for result in results):
        clauses.append("put no upper bound on the disturbance")
    unfinished = " The search stopped early." if any(result.status == Status.LIMIT for result in results) else ""
    return (f"The data {', and '.join(clauses)}." if clauses else "No size was found.") + unfinished


def meaning(result: Result) -> str:
    """What one result says, with what its status leaves open."""
    if result.set is None or result.kind not in ("optimistic", "pessimistic"):
        return result.message
    if result.kind == "pessimistic" and result.status == Status.OPTIMAL:
        return result.message  # it goes on to what makes the set large, and what would shrink it
    if result.kind == "optimistic":
        claim, more = "Some disturbance within this set explains the data.", ""
    else:
        found = " that the search found" if result.status == Status.LOCAL else ""
        claim, more = f"Every disturbance{found} that explains the data stays within this set.", f" {result.message}"
    if result.status == Status.OPTIMAL:
        return f"{claim} They falsify every smaller set of the family."
    sizes = f"The best size is from {result.lower:.7g} to {result.upper:.7g}."
    return f"{claim} {_STATUS_WORDS[result.status]} {sizes}{more}"


def caveats(results: Sequence[Result]) -> list[str]:
    """What the answer does not cover."""
    notes = [note] if (note := _left_out_note(results[0])) else []
    if any(result.kind == "pessimistic" and result.set is not None for result in results):
        notes.append(_CAVEAT)
    if any(result.status == Status.UNBOUNDED for result in results):
        notes += [_NO_SAFE_SET] * all("calibrate" not in result.message for result in results)
    return notes


def left_out(result: Result) -> list[Any]:
    """The steps that did not have to lie in the set, for each record."""
    return [np.flatnonzero(~result._selected(record)) for record in range(len(result.problem._records))]


def facts(result: Result) -> dict[str, str]:
    """The fields of a result that have a value, by the names that a reader sees."""
    rows = {"status": "unfalsified" if result.kind == "check" and result else str(result.status)}
    if result.set is not None:
        if result.kind != "check":
            rows["size"] = f"{result.value:.7g}"
            rows["bracket"] = f"[{result.lower:.9g}, {result.upper:.9g}]"
        rows["set"] = disturbances_in_words(result.set, result.problem)
    if result.theta is not None:
        rows["theta"] = numbers(result.theta)
    if any(map(len, by_record(result.critical_steps))) and (result.kind != "check" or not result):
        name = {Status.FALSIFIED: "falsifying samples", Status.UNBOUNDED: "unbounded steps"}
        rows[name.get(result.status, "deciding steps")] = describe_steps(result.critical_steps)
    if result.info.fallback:
        rows["fallback"] = result.info.fallback
    return rows


def stated(problem: Problem) -> dict[str, str]:
    """What the user gave."""
    rows = {"data": _data_in_words(problem), "model": _model_in_words(problem)}
    for noun in ("input", "output"):
        if getattr(problem, f"{noun}_names") or units_of(problem, noun):
            rows[f"{noun}s"] = ", ".join(headings(problem, noun))
    noise = problem.noise
    rows["noise"] = "none" if noise is None else f"always within {set_in_words(noise, noise_unit(problem))}"
    if problem.output_range is not None:
        ends = "; ".join(map(_range_in_words, *problem.output_range))
        rows["output range"] = f"{ends}. At an end, the output may lie anywhere beyond it"
    for name in ("initial_state", "states", "parameters"):
        if (prior := getattr(problem, name)) is not None:
            rows[name.replace("_", " ")] = f"within {set_in_words(prior)}"
    if problem.parameters is None and problem.theta is not None:
        rows["parameters"] = f"fixed at {numbers(problem.theta)}"
    return rows


def assumptions(results: Sequence[Result]) -> dict[str, str]:
    problem = results[0].problem
    rows = stated(problem)
    if bounds := [result.initial_bound for result in results if result.initial_bound is not None]:
        rows["initial state"] = f"not given, and assumed within {numbers(np.min(bounds, axis=0))}"
    if bounds := [result.state_bound for result in results if result.state_bound is not None]:
        rows["weak states"] = f"barely show in the outputs, and are assumed within {numbers(np.min(bounds, axis=0))}"
    if any(result.kind in ("optimistic", "pessimistic") for result in results):
        rows["family"] = family_in_words(problem.uncertainty)
    total = sum(map(problem._step_count, range(len(problem._records))))
    rows["steps"] = f"{total - sum(map(len, left_out(results[0]))):,} of {total:,}, counted from 0"
    return rows


def size_name(family: Family) -> str:
    return _family_names(family)[1]


def _family_names(family: Family) -> tuple[str, str]:
    """What the sets are, and what their size is."""
    if isinstance(family, SignalScaled):
        sets, size = _family_names(Scaled(family.shape))
        return sets, f"mean {size}"
    if isinstance(family, Scaled):
        if isinstance(family.shape, Ball) and family.shape.radius == 1 and not np.any(family.shape.center):
            return "balls", "radius"
        if isinstance(family.shape, Box) and np.all(family.shape.half_widths == 1) and not np.any(family.shape.center):
            return "boxes with equal sides", "half-width"
    if isinstance(family, FreeBox) and family.weights is None:
        return "boxes with any sides", "sum of half-widths"
    if isinstance(family, FreeEllipsoid):
        return "ellipsoids", "volume" if family.metric == "volume" else "sum of squared semi-axes"
    return "", "size"


def family_in_words(family: Family) -> str:
    sets, size = _family_names(family)
    if not sets or family.limits is not None:
        return repr(family)
    centre = "any centre" if getattr(family, "free_center", False) else "the origin"
    centre += ", which grow with the signals" * isinstance(family, SignalScaled)
    return f"{sets} about {centre}; the size is the {size}"


def disturbances_in_words(region: ConvexSet, problem: Problem) -> str:
    unit = disturbance_unit(problem)
    if not isinstance(region, SignalScaledSet):
        return set_in_words(region, unit)
    names = signals_in_words(region.signals, len(region.gains) - 1, problem)
    terms = [numbers(region.gains[0]), *map("{} {}".format, map(numbers, region.gains[1:]), names)]
    factor, shape = f"({' + '.join(terms)})", region.shape
    if isinstance(shape, Ball | Box) and np.all(shape._extent()[0] == 1) and not np.any(shape.center):
        noun = "a ball of radius " if isinstance(shape, Ball) else "a box of half-width "
        return ("\N{PLUS-MINUS SIGN}" if shape.dim == 1 else noun) + factor + f" {unit}" * bool(unit)
    return f"{factor} times {set_in_words(shape, unit)}"


def signals_in_words(signals: Any, count: int, problem: Problem) -> list[str]:
    if isinstance(signals, ChosenSignals):
        return list(map(str, signals.terms))
    if isinstance(signals, str):
        return [f"|{name}|" for name in headings(problem, "input" if signals == "u" else "output", with_units=False)]
    return [f"s{i + 1}" for i in range(count)]


def size_in_words(value: float, problem: Problem, *, up: bool) -> str:
    return rounded(value, up=up) + (f" {unit}" if (unit := size_unit(problem)) else "")


def set_in_words(region: ConvexSet, unit: str | None = None) -> str:
    if unit and (region.dim == 1 or isinstance(region, Ball | Box)):
        return f"{set_in_words(region)} {unit}"
    if isinstance(region, Bounds):
        return f"the bounds {numbers(region.lower)} to {numbers(region.upper)}"
    about = f" about {numbers(region.center)}" if np.any(region.center) else ""
    if region.dim == 1:
        return f"\N{PLUS-MINUS SIGN}{numbers(region.bounding_box().half_widths)}{about}"
    if isinstance(region, Ball):
        return f"a ball of radius {region.radius:.7g}{about}"
    if isinstance(region, Box):
        return f"a box of half-widths {numbers(region.half_widths)}{about}"
    if isinstance(region, Ellipsoid):
        return f"an ellipsoid with P = {numbers(region.P)}{about}"
    return repr(region)


def numbers(values: Any) -> str:
    if np.size(values) == 1:
        return f"{np.ravel(values)[0] + 0.0:.7g}"
    return f"[{', '.join(map(numbers, values))}]"


def rounded(value: float, *, up: bool, digits: int = 4) -> str:
    """Rounded to the side on which the sentence stays true."""
    return f"{float(Context(digits, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(f'{value:.12g}')):.4g}"


def _left_out_note(result: Result) -> str:
    problem, steps = result.problem, left_out(result)
    if not any(map(len, steps)):
        return ""
    listed, rule = describe_steps(problem._per_record(steps)), problem.steps if isinstance(problem.steps, str) else ""
    if rule == "settled":
        return f"Left out k = {listed}, where the unknown start still matters or the data do not bound w[k]."
    if rule and isinstance(problem.model, LinearModel):
        reasons = inferability(problem).reasons
        causes = "; ".join(f"at k = {describe_steps(reason.steps)}, {reason.explanation}" for reason in reasons)
        if problem._is_censored:
            causes = causes.replace("are missing", "are missing or saturated")
        return f"Left out {counted(sum(map(len, steps)), 'step')} whose w[k] the data do not bound: {causes}."
    return f"Left out k = {listed}. The answer says nothing about w[k] there."


def _range_in_words(low: float, high: float) -> str:
    ends = [f"{word} {numbers(end)}" for word, end in (("from", low), ("up to", high)) if np.isfinite(end)]
    return " ".join(ends) or "any"


def _data_in_words(problem: Problem) -> str:
    records = problem._records
    parts = [counted(sum(map(len, records)), "sample")]
    if len(records) > 1:
        parts[0] += f" in {len(records)} records, counted from 0"
    if records[0].dt is not None:
        parts.append(f"sample time {records[0].dt:.4g}")
    if missing := sum(int(np.isnan(as_logged(record).y).sum()) for record in records):
        parts.append(counted(missing, "missing value"))
    if saturated := sum(np.count_nonzero(record.sides) for record in records if isinstance(record, CensoredRecord)):
        parts.append(counted(int(saturated), "saturated value"))
    return ", ".join(parts)


def _model_in_words(problem: Problem) -> str:
    record, (nx, nw, *_) = problem._records[0], problem._dimensions
    sizes = {"state": nx, "input": record.u.shape[1], "output": record.y.shape[1], "disturbance": nw}
    return f"{type(problem.model).__name__}: {', '.join(counted(count, noun) for noun, count in sizes.items())}"
