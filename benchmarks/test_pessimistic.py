"""The pessimistic problem, against routes through general solvers and against cheaper work of our own."""

from functools import cache, partial

import numpy as np
from scipy.signal import lfilter

import unfalsify as uf

from .harness import AGREEMENT, SEEDS, Contender, Workload, as_yardstick, cases, measure, ours, over_seeds, size
from .problems import pendulum
from .routes import SUPPORT_SOLVERS, local_reduction, residual_norms, support_solves


def against_the_paper(kind):
    tall = kind == "tall"

    def contenders(seed):
        make = partial(pendulum, 45, tall, seed=seed)
        routes = [
            Contender(
                name, partial(route, make, together), local=True, remark=partial(misses, tall) if together else None
            )
            for name, together in [("IPOPT for all steps at once", True), ("IPOPT for each step", False)]
        ]
        return ours("pessimistic", make) + routes

    def mostly_agrees(theirs, values):
        """A local route sets the pace though it misses a few seeds, which the table then says."""
        return bool(np.median(np.abs(theirs / values - 1)) <= AGREEMENT)

    title = f"pessimistic, {kind} pendulum, N = 45, against local reduction"
    return Workload(f"paper_route_{kind}", title, over_seeds(contenders), faster=100, long=True, agrees=mostly_agrees)


def route(make, together):
    return local_reduction(make(), together)


def misses(tall):
    logs = [pendulum(45, tall, seed=seed) for seed in SEEDS]
    shortfalls = [1 - local_reduction(log, True)() / uf.pessimistic(log).value for log in logs]
    assert not any(shortfall < -AGREEMENT for shortfall in shortfalls), "IPOPT found a worse case than our worst"
    missed = [shortfall for shortfall in shortfalls if not shortfall <= AGREEMENT]
    if not missed:
        return f"finds the global value on all of {len(SEEDS)} seeds"
    return f"misses the global value on {len(missed)} of {len(SEEDS)} seeds, by up to {max(missed):.1%}"


def against_the_ball(family, name, within):
    ball = as_yardstick("our ball", ours("pessimistic", partial(pendulum, size(100_000))))
    contenders = ours("pessimistic", partial(pendulum, size(100_000), family=family)) + ball
    return Workload(family, f"pessimistic {name}, square pendulum, N = 100,000", contenders, within=within)


@cache
def identified(kind, count):
    """A fourth-order model as identification returns it, its log, and the filters from y and u to w."""
    rng = np.random.default_rng(0)
    a, b = np.poly([0.9, 0.7 + 0.4j, 0.7 - 0.4j, -0.3]).real, np.r_[0, rng.normal(size=4)]
    c = np.poly([0.8, 0.5 + 0.3j, 0.5 - 0.3j, 0.1]).real if kind == "innovation" else np.ones(1)
    u = rng.normal(size=count)
    y = lfilter(b, a, u) + lfilter(c, a, rng.uniform(-0.1, 0.1, count)) + rng.uniform(-0.01, 0.01, count)
    A = np.eye(4, k=1)
    A[:, 0] = -a[1:]
    if kind == "innovation":
        return partial(uf.LinearModel.from_innovations, A, b[1:], np.eye(1, 4), None, (c - a)[1:]), u, y, (a, b, c)
    return partial(uf.LinearModel, A, b[1:], np.eye(1, 4), E=np.eye(4, 1)), u, y, (a, b, c)


def against_a_filter(kind, title, steps):
    def make():
        model, u, y, _ = identified(kind, size(1_000_000))
        return uf.Problem(model(), uf.Data(u=u, y=y), noise=uf.Box(0.01), uncertainty=uf.FreeBox(), steps=steps)

    def filtering():
        _, u, y, (a, b, c) = identified(kind, size(1_000_000))
        return lambda: lfilter(a, c, y) - lfilter(b, c, u)

    contenders = [*ours("pessimistic", make), Contender("filtering the log with SciPy", filtering, "yardstick")]
    return Workload(f"pessimistic_{kind}", f"pessimistic FreeBox, {title}, N = 1,000,000", contenders, within=3)


def supports_by(solver):
    return support_solves(short_tall(family="ball"), solver)


short_tall = partial(pendulum, size(200), tall=True, family="box")
long_tall = partial(pendulum, size(100_000), tall=True)
long_square = partial(pendulum, size(1_000_000))

WORKLOADS = [
    against_the_paper("square"),
    against_the_paper("tall"),
    Workload(
        "support_solves",
        "pessimistic cube, tall pendulum, N = 200, against a solve for each step and axis",
        ours("pessimistic", short_tall) + [Contender(name, partial(supports_by, name)) for name in SUPPORT_SOLVERS],
        faster=100,
        long=True,
    ),
    Workload(
        "pessimistic_tall_1e5",
        "pessimistic, tall pendulum, N = 100,000",
        ours("pessimistic", long_tall) + as_yardstick("our optimistic", ours("optimistic", long_tall)),
        within=10,
    ),
    Workload(
        "pessimistic_square_1e6",
        "pessimistic, square pendulum, N = 1,000,000",
        [
            *ours("pessimistic", long_square),
            Contender("NumPy residual norms", lambda: residual_norms(long_square()), "yardstick"),
        ],
        within=2,
    ),
    against_a_filter("arx", "ARX(4, 4, 1)", "inferable"),
    against_a_filter("innovation", "innovation model of order 4", "settled"),
    against_the_ball("free_box", "FreeBox", within=3),
    against_the_ball("free_ellipsoid", "FreeEllipsoid", within=30),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
