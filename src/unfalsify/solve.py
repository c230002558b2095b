"""The public solvers, and the one place that chooses a driver."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from typing import Any

from ._util.clock import RUNNING
from .errors import InputError
from .linear.audit import passes, what_holds
from .linear.pipeline import is_settled, solve_linear
from .linear.settings import DEFAULT_TOL, Settings
from .models.linear import LinearModel
from .models.parametric import ParametricModel
from .problem import Problem, require_problem
from .result import CheckResult, Result
from .sets import ConvexSet


def optimistic(
    problem: Problem,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
    guess: Any = None,
    starts: int | None = None,
    seed: int = 0,
) -> Result:
    """Minimise the size of W such that some permissible trajectory has every w[k] in W.

    Parameters
    ----------
    problem : Problem
    tol : float
        The relative gap between the bounds at which the answer is ``optimal``.
    time_limit : float, optional
        Seconds after which the bracket so far is returned, with status ``limit``.
    threads : int, optional
        The default is every core. The answer does not depend on it.
    progress : bool
        Show the bracket closing, on standard error.
    guess, starts, seed
        For a nonlinear model: a first guess of the states, how many starts to try, and the seed that draws them.

    Returns
    -------
    Result
        ``falsified`` is an answer, not an exception.

    Examples
    --------
    >>> problem = uf.Problem(uf.LinearModel(A=1, C=1), uf.Data(y=[0, 1, 1]), noise=uf.Box(0.1))
    >>> round(uf.optimistic(problem).value, 4)
    0.8
    """
    return _solve("optimistic", problem, Settings(tol, time_limit, threads, progress), guess, starts, seed)


def pessimistic(
    problem: Problem,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
    guess: Any = None,
    starts: int | None = None,
    seed: int = 0,
) -> Result:
    """Minimise the size of W such that every permissible trajectory has every w[k] in W.

    Parameters
    ----------
    problem, tol, time_limit, threads, progress, guess, starts, seed
        As for `optimistic`.

    Returns
    -------
    Result
        Its trajectory is the worst case, which for a linear model is global. ``unbounded`` is an answer too.

    Examples
    --------
    >>> problem = uf.Problem(uf.LinearModel(A=1, C=1), uf.Data(y=[0, 1, 1]), noise=uf.Box(0.1))
    >>> round(uf.pessimistic(problem).value, 4)
    1.2
    """
    return _solve("pessimistic", problem, Settings(tol, time_limit, threads, progress), guess, starts, seed)


def check(
    problem: Problem,
    candidate: ConvexSet,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
    guess: Any = None,
    starts: int | None = None,
    seed: int = 0,
) -> CheckResult:
    """Does some permissible trajectory have every w[k] in `candidate`?

    Parameters
    ----------
    candidate : set
        It stands in for the problem's `uncertainty`.
    problem, tol, time_limit, threads, progress, guess, starts, seed
        As for `optimistic`.

    Returns
    -------
    CheckResult
        True, with such a trajectory. Or false: ``falsified``, with a window of samples that rules the set out, or
        ``limit`` if neither was found. `lower` and `upper` bracket the factor by which the candidate would have to be
        scaled about its centre, as far as the decision needed.

    Examples
    --------
    >>> problem = uf.Problem(uf.LinearModel(A=1, C=1), uf.Data(y=[0, 1, 1]), noise=uf.Box(0.1))
    >>> bool(uf.check(problem, uf.Ball(0.9))), bool(uf.check(problem, uf.Ball(0.7)))
    (True, False)
    """
    settings, dim = Settings(tol, time_limit, threads, progress), require_problem(problem)._dimensions.nw
    if not isinstance(candidate, ConvexSet):
        raise InputError(f"candidate must be a set such as Ball(0.1) or result.set, but it is {candidate!r}.")
    return _solve("check", problem, settings, guess, starts, seed, candidate._with_dim(dim, "candidate"))


def minimal_noise(
    problem: Problem,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Minimise the factor on the noise set, about its centre, at which some disturbance explains the data.

    Above 1, the data falsify the model for every W. It is zero when the disturbances alone can explain any output, as
    in a square model.

    Parameters
    ----------
    problem, tol, time_limit, threads, progress
        As for `optimistic`. The model must be linear.

    Returns
    -------
    Result
        `value` is the factor, `set` the scaled noise set, and `critical_steps` the samples that decide it.

    Examples
    --------
    >>> twins = uf.Problem(uf.LinearModel(A=1, C=[1, 1]), uf.Data(y=[[0, 0], [1, 2]]), noise=uf.Box(0.1))
    >>> round(uf.minimal_noise(twins).value, 4)
    5.0
    """
    settings = Settings(tol, time_limit, threads, progress)
    if not isinstance(require_problem(problem).model, LinearModel):
        raise InputError(f"minimal_noise needs a LinearModel, but the model is a {type(problem.model).__name__}.")
    if problem.noise is None:
        raise InputError("minimal_noise scales the problem's noise set, but noise is None. Give one, such as Box(1).")
    return _solve("minimal_noise", problem, settings, None, None, 0)


def _solve(kind: str, problem: Problem, settings: Settings, guess: Any, starts: Any, seed: int, *candidate: Any) -> Any:
    model = (problem if type(problem) is Problem else require_problem(problem)).model
    started = guess is not None or starts is not None
    running = settings.clock.deadline < inf and RUNNING.set(settings.clock)
    try:
        if isinstance(model, LinearModel):
            if started:
                raise InputError(
                    "guess and starts are for nonlinear models. A LinearModel is solved globally without them."
                )
            return solve_linear(kind, problem, settings, *candidate)
        if isinstance(model, ParametricModel) and problem.parameters is None:
            if started:
                raise InputError(
                    "guess and starts need free parameters. With theta fixed, this model is solved globally."
                )
            assert problem.theta is not None
            fixed = problem.replace(model=model.at(problem.theta), theta=None, parameters=None)
            return replace(solve_linear(kind, fixed, settings, *candidate), problem=problem, theta=problem.theta)
        if is_settled(problem):
            raise InputError(
                'steps="settled" is for linear models, whose zeros tell when the start is forgotten. List the steps '
                "instead, or bound `initial_state`."
            )
        from . import nonlinear

        result = getattr(nonlinear, kind)(problem, *candidate, settings, guess=guess, starts=starts, seed=seed)
        return result if passes(result) else what_holds(result)
    finally:
        if running:
            RUNNING.reset(running)
