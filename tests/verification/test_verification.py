"""verify() passes true results, and fails each way of tampering with them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.certificate import Certificate


@cache
def solved(name):
    shape, kind = name.split()
    problem = uf.examples.cart_pendulum(30, tall=shape != "square")
    if shape == "quiet":
        problem = problem.replace(noise=uf.Box(1e-5))
    if kind in ("check", "refuted"):
        return uf.check(problem, uf.Ball(uf.optimistic(problem).value * (1.5 if kind == "check" else 0.5)))
    return getattr(uf, kind)(problem)


def bumped(array, amount):
    array = array.copy()
    array[5] += amount
    return array


def resized(result, factor, **fields):
    numbers = {name: getattr(result, name) * factor for name in ("value", "lower", "upper")}
    return replace(result, set=uf.Ball(numbers["value"], np.zeros(result.w.shape[1])), **numbers | fields)


def with_window(result, **changes):
    window, *others = result.certificate.windows
    changed = window._replace(**{name: change(getattr(window, name)) for name, change in changes.items()})
    return replace(result, certificate=Certificate((changed, *others)))


def with_noise(result, factor):
    return replace(result, problem=result.problem.replace(noise=result.problem.noise._dilated(factor)))


@pytest.mark.parametrize(
    ("name", "claim"),
    [
        ("square optimistic", "proves the lower bound"),
        ("tall optimistic", "proves the lower bound"),
        ("square pessimistic", "covers every step"),
        ("tall pessimistic", "keeps the worst step within the set"),
        ("quiet optimistic", "proves that no trajectory"),
        ("quiet pessimistic", "proves that no trajectory"),
        ("tall check", "w is in the set"),
        ("tall refuted", "proves that no trajectory"),
        ("tall minimal_noise", "proves the lower bound"),
    ],
)
def test_a_true_result_passes_and_says_what_was_checked(name, claim):
    outcome = solved(name).verify()
    assert outcome.faults == ()
    assert outcome
    assert any(claim in line for line in outcome.checked)


@pytest.mark.parametrize(
    ("name", "tamper", "fault"),
    [
        ("tall optimistic", lambda r: replace(r, w=bumped(r.w, 1e-4)), "state equation"),
        ("tall optimistic", lambda r: replace(r, v=bumped(r.v, 1e-6)), "reproduces y"),
        ("tall optimistic", lambda r: replace(r, x=bumped(r.x, np.nan)), "finite"),
        ("tall optimistic", lambda r: replace(r, x=r.x[1:]), "covers every sample"),
        ("tall optimistic", lambda r: replace(r, x=None), "comes with a trajectory"),
        ("tall optimistic", lambda r: replace(r, steps=np.arange(3)), "steps are those"),
        ("tall optimistic", lambda r: replace(r, value=r.value * 1.01), "lies in the bracket"),
        ("tall optimistic", lambda r: replace(resized(r, 0.99), set=r.set), "size of the set"),
        ("tall optimistic", lambda r: resized(r, 1 - 1e-5), "w is in the set"),
        ("tall optimistic", lambda r: resized(r, 1 + 1e-5), "proves the lower bound"),
        ("tall optimistic", lambda r: with_noise(r, 0.999), "noise set"),
        ("tall optimistic", lambda r: with_noise(r, 1.001), "proves the lower bound"),
        ("tall optimistic", lambda r: with_window(r, outputs=lambda m: 1.001 * m), "proves the lower bound"),
        ("tall optimistic", lambda r: with_window(r, start=lambda start: start + 30), "fits the data"),
        ("tall optimistic", lambda r: replace(r, problem=r.problem.replace(states=uf.Box(1e-3))), "`states`"),
        ("tall optimistic", lambda r: replace(r, problem=r.problem.replace(initial_state=uf.Box(1, 2))), "x[0]"),
        ("tall optimistic", lambda r: replace(r, status="falsified", value=np.inf, set=None), "no trajectory"),
        ("square pessimistic", lambda r: resized(r, 1 + 1e-5), "attains the lower bound"),
        ("square pessimistic", lambda r: with_noise(r, 1.001), "covers every step"),
        ("tall pessimistic", lambda r: with_noise(r, 1.001), "keeps the worst step"),
        ("quiet optimistic", lambda r: with_noise(r, 1000), "no trajectory"),
        ("tall check", lambda r: replace(r, set=r.set._dilated(0.5)), "w is in the set"),
        ("tall refuted", lambda r: replace(r, set=r.set._dilated(3)), "no trajectory"),
        ("tall minimal_noise", lambda r: replace(r, set=r.set._dilated(2)), "noise set times the value"),
        ("tall minimal_noise", lambda r: replace(r, lower=1.0, value=1.0, upper=1.0, set=r.problem.noise), "lower"),
    ],
)
def test_a_tampered_result_fails(name, tamper, fault):
    outcome = tamper(solved(name)).verify()
    assert not outcome
    assert fault in " ".join(outcome.faults)
    assert "FAILED" in str(outcome)


def test_a_claim_without_proof_is_listed_as_not_checked():
    outcome = replace(solved("tall optimistic"), certificate=None).verify()
    assert outcome
    assert "not checked  the lower bound" in str(outcome)


def test_overlapping_windows_add_up():
    result = solved("tall optimistic")
    assert replace(result, certificate=Certificate(result.certificate.windows * 2)).verify().faults == ()
