"""The public solvers, and the one place that chooses a driver."""

from __future__ import annotations

from math import inf
from typing import Any

from ._util.clock import RUNNING
from .errors import InputError
from .linear.audit import passes, what_holds
from .linear.pipeline import solve_linear
from .linear.presolve.reduced import KnownCoordinates
from .linear.settings import DEFAULT_TOL, Settings
from .models.linear import LinearModel
from .models.parametric import ParametricModel
from .problem import Problem, require_problem
from .questions import LEAST_NOISE, OPTIMISTIC, PESSIMISTIC, Check, Question
from .result import CheckResult, Result
from .sets import ConvexSet, SignalScaledSet
from .step_signals import NEEDS_A_LINEAR_MODEL

_NO_SEARCH = "guess and starts are for nonlinear models. A LinearModel is solved globally without them."
_NO_FREE_THETA = "guess and starts need free parameters. With theta fixed, this model is solved globally."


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
    """Minimise the size of W such that some feasible trajectory has every w[k] in W.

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
    return solve(OPTIMISTIC, problem, Settings(tol, time_limit, threads, progress), guess, starts, seed)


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
    """Minimise the size of W such that every feasible trajectory has every w[k] in W.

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
    return solve(PESSIMISTIC, problem, Settings(tol, time_limit, threads, progress), guess, starts, seed)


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
    """Does some feasible trajectory have every w[k] in `candidate`?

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
    return solve(Check(candidate._with_dim(dim, "candidate")), problem, settings, guess, starts, seed)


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
    if not is_linear(require_problem(problem)):
        raise InputError(f"minimal_noise needs a LinearModel, but the model is a {type(problem.model).__name__}.")
    if problem.noise is None:
        raise InputError("minimal_noise scales the problem's noise set, but noise is None. Give one, such as Box(1).")
    return solve(LEAST_NOISE, problem, settings)


def solve(
    question: Question,
    problem: Problem,
    settings: Settings,
    guess: Any = None,
    starts: Any = None,
    seed: int = 0,
    known: KnownCoordinates | None = None,
) -> Any:
    """Any question, for any model. Stretches of one log may share the coordinates that are `known`."""
    linear = is_linear(problem if type(problem) is Problem else require_problem(problem))
    running = settings.clock.deadline < inf and RUNNING.set(settings.clock)
    try:
        if linear:
            if guess is not None or starts is not None:
                raise InputError(_NO_SEARCH if isinstance(problem.model, LinearModel) else _NO_FREE_THETA)
            return solve_linear(question, problem, settings, known)
        if problem._has_steps("settled"):
            raise InputError(
                'steps="settled" is for linear models, whose zeros tell when the start is forgotten. List the steps '
                "instead, or bound `initial_state`."
            )
        if (
            problem._sizing.follows_signals
            if question.sizes_family
            else isinstance(question.candidate, SignalScaledSet)
        ):
            raise InputError(NEEDS_A_LINEAR_MODEL)
        from . import nonlinear

        given = () if question.candidate is None else (question.candidate,)
        result = getattr(nonlinear, question.kind)(problem, *given, settings, guess=guess, starts=starts, seed=seed)
        return result if passes(result) else what_holds(result)
    finally:
        if running:
            RUNNING.reset(running)


def is_linear(problem: Problem) -> bool:
    """Whether it is solved globally, as a parametric model with theta fixed is too."""
    model = problem.model
    return isinstance(model, LinearModel) or (isinstance(model, ParametricModel) and problem.parameters is None)
