"""The family, or the candidate set, that the options name."""

import re
from argparse import Namespace

import numpy as np

from ..alignment.labels import Noun
from ..errors import InputError
from ..families import Family, FreeBox, FreeEllipsoid, Scaled, SignalScaled
from ..io.logs.request import as_keys, matches
from ..io.saved.chosen_signals import ChosenSignals, Term
from ..io.text import listed
from ..plot._labels import headings
from ..problem import Problem
from ..sets import Ball, Box, ConvexSet, Ellipsoid
from ..sets.signal_scaled import Signals, SignalScaledSet
from .terminal import one_each

_NOUNS: dict[str, Noun] = {"u": "input", "y": "output"}
_ALL = {"u": "u", "y": "y", "inputs": "u", "outputs": "y"}
_POWER = re.compile(r"(.+?)\s*(?:\^|\*\*)(\d{1,2}(?:\.\d+)?)")


def family_of(options: Namespace) -> Family:
    """Before it grows with the signals, whose names only the log can tell."""
    if options.grow_with is not None and (options.set not in ("ball", "box") or options.free_center):
        raise InputError(
            "--grow-with scales a ball or a box about the origin. Use --set ball or box, with no free centre."
        )
    if options.set == "ellipsoid":
        return FreeEllipsoid(options.metric or "volume", options.free_center)
    if options.metric is not None:
        raise InputError(f"--metric is the size of an ellipsoid, but the set is a {options.set}. Add --set ellipsoid.")
    if options.set == "free-box":
        return FreeBox(free_center=options.free_center)
    return Scaled(Ball() if options.set == "ball" else Box(), options.free_center)


def grown(options: Namespace, problem: Problem) -> Problem:
    if options.grow_with is None or options.command == "check":
        return problem
    assert isinstance(problem.uncertainty, Scaled)
    return problem.replace(uncertainty=SignalScaled(problem.uncertainty.shape, _signals(options, problem)[0]))


def candidate_of(options: Namespace, problem: Problem) -> ConvexSet:
    shape = _fixed_set(options, problem._dimensions.nw)
    if options.grow_with is None:
        return shape
    signals, count = _signals(options, problem)
    if len(options.gains) != count + 1:
        raise InputError(
            f"--gains needs {count + 1} numbers, the constant term and one for each signal of --grow-with, but it has "
            f"{len(options.gains)}."
        )
    return SignalScaledSet(shape, signals, options.gains)


def _signals(options: Namespace, problem: Problem) -> tuple[Signals, int]:
    """What --grow-with names, and how many signals that is."""
    columns = {
        symbol: [Term(symbol, i, 1.0, name) for i, name in enumerate(headings(problem, noun, with_units=False))]
        for symbol, noun in _NOUNS.items()
    }
    everything, terms = [*columns["u"], *columns["y"]], []
    for key in map(str, as_keys(options.grow_with, "--grow-with")):
        word, power = (found[1], float(found[2])) if (found := _POWER.fullmatch(key)) else (key, 1.0)
        names = [term.name for term in everything]
        if word not in names and word in _ALL:
            if not (chosen := columns[_ALL[word]]):
                raise InputError(f"--grow-with {word} needs --inputs. Without any, a set can grow with y.")
        elif len(places := matches(word, names)) == 1:
            chosen = [everything[places[0]]]
        else:
            raise InputError(f"--grow-with takes u, y or some of {listed(names)}, but it has {word!r}.")
        terms += [term._replace(power=power) for term in chosen]
    if not terms:
        raise InputError("--grow-with names no signal. Give u, y, or some of the inputs and outputs.")
    whole = next((symbol for symbol, own in columns.items() if own == terms), None)
    return whole or ChosenSignals(tuple(terms)), len(terms)


def _fixed_set(options: Namespace, nw: int) -> ConvexSet:
    sizes = one_each(options.bound, nw, "--bound", "disturbance")
    center = one_each(options.center or [0.0], nw, "--center", "disturbance")
    shape = options.set or ("ball" if len(options.bound) == 1 else "box")
    if shape == "ball" and len(options.bound) > 1:
        raise InputError("A ball has one radius, but --bound has several. Use --set box or --set ellipsoid.")
    if shape == "ellipsoid":
        return Ellipsoid(np.diag(sizes**2), center)
    return Ball(sizes[0], center) if shape == "ball" else Box(sizes, center)
