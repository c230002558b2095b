"""Sets that grow with the signals, and saturated sensors: against general solvers, and against the constant set."""

import json
from functools import cache, partial

import numpy as np
import scipy.sparse as sparse

import unfalsify as uf

from .formulations import FORMULATIONS, trajectories, widen
from .harness import Contender, Workload, as_yardstick, cases, measure, ours, over_seeds, size
from .peers import PEERS, _cone_program, clarabel_on, qoco_on
from .problems import pendulum
from .tuning import CHOICES

GAIN_ERROR, GUSTS = 0.1, 0.1  # of the input, and of that error's typical size
SATURATED = 0.1  # of the first output's samples
SOLVERS = {"Clarabel": clarabel_on, "QOCO": qoco_on}
GROWING = uf.SignalScaled(uf.Ball(), "u")


@cache
def _gain_error(samples, seed):
    """A damped oscillator whose actuator is 10% stronger than its model."""
    model, rng = uf.LinearModel(A=[[0.9, 0.2], [-0.2, 0.9]], B=[0, 1], C=np.eye(2)), np.random.default_rng(seed)
    u = rng.normal(size=(samples, 1))
    w = GAIN_ERROR * (u[:-1] @ model.B.T + GUSTS * rng.uniform(-1, 1, (samples - 1, 2)))
    y = uf.simulate(model, u, w=w, v=rng.uniform(-0.005, 0.005, (samples, 2))).y
    return uf.Problem(model, uf.Data(u, y), noise=uf.Box(0.005))


def gain_error(samples, seed=0):
    return _gain_error(samples, seed).replace()


def growing(make):
    return make().replace(uncertainty=GROWING)


def saturated(make):
    problem = make()
    high = [np.quantile(problem.data.y[:, 0], 1 - SATURATED), np.inf]
    return problem.replace(data=uf.Data(problem.data.u, problem.data.y.clip(None, high)), output_range=(None, high))


def with_gains(program, problem):
    """The last unknown becomes g0, and one more is the gain on |u|."""
    c, A, _, G, h, linear, _ = program
    signal, heads = np.abs(problem.data.u[:-1, 0]), G[:, [-1]].tocsc()
    column = sparse.csc_matrix((heads.data * signal, heads.indices, heads.indptr), shape=heads.shape)
    signs = -sparse.eye(2, len(c) + 1, len(c) - 1)
    rows = sparse.vstack([signs, sparse.hstack([G, column])], "csc")
    changes = {"c": np.r_[c, signal.mean()], "A": widen(A), "G": rows, "h": np.pad(h, ((0, 0), (2, 0)))}
    return program._replace(linear=linear + 2, **changes)


def one_sided(program, problem):
    """Without the rows that keep a saturated output from passing its range. They follow those of the other side."""
    beyond = (problem.data.y >= problem.output_range.high).ravel()
    kept = np.delete(np.arange(program.G.shape[0]), len(beyond) + np.flatnonzero(beyond))
    rows, sides = program.G.tocsr()[kept].tocsc(), np.ascontiguousarray(program.h[:, kept])
    return program._replace(G=rows, h=sides, linear=program.linear - int(beyond.sum()))


def contenders(make, change):
    """Each peer has the unknowns and the options that suit it best on a square model."""

    def prepare(peer, unknowns, options):
        problem = make()
        paths = trajectories([problem], FORMULATIONS[unknowns])
        solve = SOLVERS[peer](change(_cone_program(paths, "ball"), problem), PEERS[peer].options[options])
        return lambda: paths.scale * solve()[0]

    choices = [choice for choice in json.loads(CHOICES.read_text())["square"] if choice["peer"] in SOLVERS]
    return [*ours("optimistic", make), *(Contender(one["peer"], cache(partial(prepare, **one))) for one in choices)]


def against_peers(name, title, feature, change, samples, long=False):
    def of(seed):
        return contenders(partial(feature, partial(gain_error, size(samples), seed)), change)

    racing = of(0) if long else over_seeds(of)
    return Workload(f"{name}_{samples}", f"optimistic, {title}, N = {samples:,}", racing, faster=10, long=long)


def against_a_constant_set(solve, name, make):
    make = partial(make, size(1_000_000))
    racing = [*ours(solve, partial(growing, make)), *as_yardstick("a constant set", ours(solve, make))]
    title = f"{solve}, g0 + g1 abs(u), {name.replace('_', ' ')}, N = 1,000,000"
    return Workload(f"signal_scaled_{solve}_{name}", title, racing, within=5)


WORKLOADS = [
    against_peers("signal_scaled", "g0 + g1 abs(u), gain error", growing, with_gains, 2000),
    against_peers("signal_scaled", "g0 + g1 abs(u), gain error", growing, with_gains, 100_000, long=True),
    against_peers("saturated", "a tenth of one output saturated", saturated, one_sided, 100_000, long=True),
    *(
        against_a_constant_set(solve, name, make)
        for solve in ("optimistic", "pessimistic")
        for name, make in (("pendulum", pendulum), ("gain_error", gain_error))
    ),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
