"""Small nonlinear problems whose answers are known by other means."""

import numpy as np

import unfalsify as uf

NOISE = 0.05


def sine(x, u, w, theta):
    return theta[0] * np.sin(x) + u + w


def measured(x, u, w, theta):
    return x


def sine_problem(step=sine, output=measured, *, free=False, noise=NOISE, count=20, seed=0, **options):
    """x[k+1] = 0.6 sin x[k] + u[k] + w[k], with x measured. The model's gain is 0.8, or free about that."""
    rng = np.random.default_rng(seed)
    u, x = rng.normal(size=(count, 1)), np.zeros((count, 1))
    for k in range(count - 1):
        x[k + 1] = 0.6 * np.sin(x[k]) + u[k] + rng.uniform(-0.15, 0.15)
    model = uf.NonlinearModel(step, output=output, nx=1, nw=1, **options)
    data = uf.Data(u=u, y=x + rng.uniform(-noise, noise, x.shape))
    return uf.Problem(
        model, data, noise=uf.Box(noise), theta=[0.8], parameters=uf.Box(0.5, center=[0.8]) if free else None
    )


def sine_worst_case(problem, gain):
    """The largest |w[k]|, from a fine grid over each state's interval."""
    (u, y), (noise,) = (problem.data.u, problem.data.y), problem.noise.half_widths
    return np.abs(y[1:] - u[:-1] - gain * np.sin(y[:-1] + np.linspace(-noise, noise, 4001))).max() + noise


def two_states(theta, tall=False):
    C = [[1, 0], [0, 1], [1, 1]][: 2 + tall]
    return uf.LinearModel(A=[[theta[0], 0.2], [-0.3, 0.7]], B=[[0.5], [1]], C=C, E=[[1], [0.5]] if tall else None)


def linear_problem(tall=False, count=10, seed=0, **options):
    """A log of `two_states` at theta = 0.8."""
    rng, model = np.random.default_rng(seed), two_states([0.8], tall)
    u, x = rng.normal(size=(count, 1)), np.zeros((count, 2))
    for k in range(count - 1):
        x[k + 1] = model.A @ x[k] + model.B @ u[k] + model.E @ rng.uniform(-0.1, 0.1, model.nw)
    y = x @ model.C.T + rng.uniform(-0.015, 0.015, (count, model.ny))
    return uf.Problem(model, uf.Data(u=u, y=y), noise=uf.Box(0.02), **options)


def disguised(problem, implicit=False):
    """The same problem, with its linear model written as a nonlinear one."""
    m = problem.model

    def step(x, u, w, theta):
        return x @ m.A.T + u @ m.B.T + w @ m.E.T + m.offset_x

    def output(x, u, w, theta):
        return x @ m.C.T + u @ m.D.T + m.offset_y + (0 if m.G is None else w @ m.G.T)

    dynamics = {"residual": lambda ahead, *rest: ahead - step(*rest)} if implicit else {"step": step}
    model = uf.NonlinearModel(**dynamics, output=output, nx=m.nx, nw=m.nw, F=m.F, feedthrough=m.G is not None)
    return problem.replace(model=model)
