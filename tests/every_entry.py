"""One log put to every entry of the package: where they contradict each other, and where they contradict the truth.

Each function yields pairs of a verdict and its evidence. The verdict is "wrong", or "limit" for an open answer.
"""

from types import SimpleNamespace

import numpy as np
from awkward_logs import AHEAD, TRUE_SIZE

import unfalsify as uf

TOL = 1e-6  # the default of every entry
ZERO = 1e-8 * TRUE_SIZE  # a size that is lost in the rounding of these logs


def compared(name, found, expected):
    """Both brackets hold the optimum, so they must meet. Two closed ones then agree to `tol`."""
    if found.status == "limit":
        yield "limit", name
    if found.status != expected.status and "limit" not in (found.status, expected.status):
        yield "wrong", f"{name} is {found.status}, and a solve of its own {expected.status}"
    elif max(found.lower, expected.lower) > min(found.upper, expected.upper) * (1 + TOL) + ZERO:
        yield "wrong", f"{name} has [{found.lower}, {found.upper}], not [{expected.lower}, {expected.upper}]"


def windows_of(log):
    problem, model = log.problem, log.problem.model
    for start in range(0, len(problem.data), log.window):
        samples = slice(start, start + log.window)
        own = (
            uf.LinearModel(model.A[samples], model.B, model.C, E=model.E, offset_y=model.offset_y)
            if model.A.ndim == 3
            else model
        )
        yield problem.replace(model=own, data=problem.data[samples], initial_state=None)


def monitor_of(problem, **options):
    names = ("uncertainty", "noise", "initial_state", "states", "steps")
    return uf.Monitor(problem.model, threads=1, **{name: getattr(problem, name) for name in names}, **options)


def row_of(batch, record):
    return SimpleNamespace(**{name: getattr(batch, name)[record] for name in ("status", "value", "lower", "upper")})


def disagreements(log, time_limit=None):
    options = {"threads": 1, "time_limit": time_limit}
    yield from whole_record_disagreements(log, options)
    yield from window_disagreements(log, options)


def whole_record_disagreements(log, options):
    for which, problem in (("optimistic", log.problem), ("pessimistic", log.problem.replace(steps="inferable"))):
        solve = getattr(uf, which)
        alone = solve(problem, **options)
        if alone.status == "limit":
            yield "limit", which
            continue
        yield from compared(f"{which} in a batch", uf.solve_many([problem] * 2, which, **options)[1], alone)
        arrays = uf.solve_batch(problem, [problem.data.u] * 2, [problem.data.y] * 2, which, **options)
        yield from compared(f"{which} in a batch of arrays", row_of(arrays, 1), alone)
        yield from compared(f"{which} of a record of those arrays", arrays[1], alone)
        fixed = problem.replace(model=uf.ParametricModel(lambda _: log.problem.model), theta=[0])
        yield from compared(f"{which} at a fixed theta", solve(fixed, **options), alone)
        monitor = monitor_of(problem)
        for start in range(0, len(problem.data), log.window):
            monitor.update(problem.data[start : start + log.window])
            reading = getattr(monitor, which)
        yield from compared(f"{which} of a monitor", reading, alone)
        if which == "optimistic" and alone.status == "optimal":
            yield from check_disagreements(problem, alone, options)


def check_disagreements(problem, least, options):
    sizes = {"falsified": least.lower * (1 - 10 * TOL) - ZERO, "optimal": least.upper * (1 + 10 * TOL) + ZERO}
    for expected, size in sizes.items():
        if size > 0 and (status := uf.check(problem, type(least.set)(size), **options).status) != expected:
            yield "limit" if status == "limit" else "wrong", f"check is {status} where optimistic says {expected}"


def window_disagreements(log, options):
    found = uf.calibrate(log.problem, log.window, **options)
    if found.status != "optimal":
        yield "limit" if found.status == "limit" else "wrong", f"calibrate is {found.status}"
        return
    tested = uf.validate(log.problem, found.set, log.window, **options)
    if tested.coverage < 1:
        yield "wrong", f"validate is {tested.status}, with windows that the calibrated set does not explain"
    detector = monitor_of(log.problem.replace(initial_state=None), window=log.window, candidate=found.set)
    for score, window in zip(found.scores, windows_of(log), strict=True):
        alone = uf.optimistic(window, **options)
        yield from compared("a window", alone, uf.Reading("optimal", score, score * (1 - TOL), score))
        detector.update(window.data)
        yield from compared("a monitor's window", detector.optimistic, alone)
        if not (checked := uf.check(window, found.set, **options)) or detector.falsified:
            yield "wrong", f"check is {checked.status} on a window that the calibrated set explains"
        if window.model.A.ndim == 2 and uf.predict(window, found.set, log.u[:1], **options).status == "falsified":
            yield "wrong", "predict falsifies the calibrated set on a window that it explains"


def untruths(log, time_limit=None):
    problem, options = log.problem, {"threads": 1, "time_limit": time_limit}
    low, high = uf.optimistic(problem, **options), uf.pessimistic(problem, **options)
    checked = uf.check(problem, log.true_set, **options)
    results = {"optimistic": low, "pessimistic": high, "check": checked}
    if problem.noise is not None:
        results["minimal_noise"] = uf.minimal_noise(problem, **options)
    most = {"optimistic": log.size, "check": 1, "minimal_noise": 1, "pessimistic": np.inf}
    for name, result in results.items():
        if result.status == "limit":
            yield "limit", name
        if result.status == "falsified" or result.lower > most[name] * (1 + TOL) + ZERO:
            yield "wrong", f"{name} is {result.status}, with a lower bound of {result.lower} above {most[name]}"
        yield from (("wrong", f"{name}: {fault}") for fault in result.verify().faults)
    if high.upper < log.size * (1 - TOL) - ZERO:
        yield "wrong", f"the pessimistic size {high.upper} is below the true {log.size}"
    if len(uf.validate(problem, log.true_set, log.window, **options).falsified):
        yield "wrong", "validate falsifies the true set"
    monitor = monitor_of(problem, candidate=log.true_set)
    for start in range(0, len(problem.data), log.window):
        if monitor.update(problem.data[start : start + log.window]) or monitor.falsified:
            yield "wrong", "a monitor falsifies the true set"
    yield from band_untruths(log, options)


def band_untruths(log, options):
    band = uf.predict(log.problem, log.true_set, log.u[-AHEAD:], model=log.model, **options)
    if band.status == "limit":
        yield "limit", "predict"
    rounding = 1e-15 + 1e-12 * (np.abs(log.y) + np.abs(log.x) @ np.abs(log.model.C.T)).max(axis=0)
    if not ((band.lower - rounding <= log.y[-AHEAD:]) & (log.y[-AHEAD:] <= band.upper + rounding)).all():
        yield "wrong", f"the {band.status} band misses the true outputs"
    if band.states is not None:
        axes, x = np.vstack([np.eye(log.x.shape[1]), -np.eye(log.x.shape[1])]), log.x[-AHEAD - 1]
        heights = (
            np.r_[band.states.upper, -band.states.lower]
            if isinstance(band.states, uf.Bounds)
            else band.states.support(axes)
        )
        if (axes @ x > heights + 1e-9 * np.tile(np.abs(log.x).max(axis=0), 2)).any():
            yield "wrong", f"the {band.status} box misses the true state"
    yield from (("wrong", f"predict: {fault}") for fault in band.verify().faults)
