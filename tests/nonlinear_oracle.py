"""The extremes of parameters, states and new outputs of a plant of `nonlinear_plants`, by IPOPT from the truth."""

from types import SimpleNamespace

import casadi
import numpy as np

import unfalsify as uf


def _table(at, points, values):
    pieces = zip(points, points[1:], np.diff(values) / np.diff(points), strict=False)
    return values[0] + sum(slope * (CASADI.clip(at, start, end) - start) for start, end, slope in pieces)


CASADI = SimpleNamespace(
    **{name: getattr(casadi, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "sign", "floor", "atan2")},
    clip=lambda value, low, high: casadi.fmin(casadi.fmax(value, low), high),
    interp=_table,
)


class Oracle:
    """Multiple shooting over a log, of which the first `known` outputs are data. Every w keeps to the plant's box."""

    def __init__(self, plant, log, known, free=True):
        (problem, true_x, true_w), units = log, log.x.std(axis=0)
        x, w = casadi.SX.sym("x", *true_x.shape), casadi.SX.sym("w", *true_w.shape)
        factors = casadi.SX.sym("theta", len(plant.theta))
        theta = [factors[i] * value for i, value in enumerate(plant.theta)]
        states = [column * unit for column, unit in zip(casadi.horzsplit(x), units, strict=True)]
        pushes = [column * width for column, width in zip(casadi.horzsplit(w), plant.w, strict=True)]
        u = [casadi.DM(column) for column in problem.data.u.T]
        ahead = plant.step([one[:-1] for one in states], [one[:-1] for one in u], pushes, theta, CASADI)
        defects = [(one[1:] - to) * (100 / unit) for one, to, unit in zip(states, ahead, units, strict=True)]
        outputs = casadi.horzcat(*plant.output(states, u, theta, CASADI))
        noise = casadi.vec((outputs[:known, :] - problem.data.y[:known]) / np.tile(plant.v, (known, 1)))

        self.parts = {"theta": (len(theta),), "states": (len(units),), "outputs": (len(true_x) - known, len(plant.v))}
        values = casadi.vertcat(*theta, *(one[known - 1] for one in states), casadi.vec(outputs[known:, :].T))
        self.scales = np.r_[np.abs(plant.theta), units, np.tile(plant.v, len(true_x) - known) * 100] / 100
        unknowns, weights = casadi.vertcat(casadi.vec(x), casadi.vec(w), factors), casadi.SX.sym("c", values.numel())
        program = {"x": unknowns, "p": weights, "f": casadi.dot(weights, values), "g": casadi.vertcat(*defects, noise)}
        options = {"tol": 1e-9, "bound_relax_factor": 0, "max_iter": 300, "print_level": 0, "sb": "yes"}
        self.solver = casadi.nlpsol(
            "oracle", "ipopt", program, {"ipopt": options, "print_time": False, "show_eval_warnings": False}
        )

        prior = uf.Bounds(*plant.states or ())
        shares = np.array(plant.parameters if free and plant.parameters else [plant.theta] * 2) / plant.theta
        lbx, ubx = (
            np.r_[np.repeat(side / units, len(true_x)), np.full(true_w.size, sign), share]
            for side, sign, share in zip((prior.lower, prior.upper), (-1, 1), shares, strict=True)
        )
        y, (low, high) = problem.data.y[:known], problem.output_range or (-np.inf, np.inf)
        below, above = (
            np.r_[np.zeros(len(units) * len(true_w)), np.where(saturated, np.inf, 1.0).T.ravel()]
            for saturated in (y <= low, y >= high)
        )
        x0 = np.r_[(true_x / units).T.ravel(), (true_w / plant.w).T.ravel(), np.ones(len(theta))]
        self.arguments, self.noise = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": -below, "ubg": above}, np.array(plant.v)

    def bounds(self, name):
        """The lower and the upper ones of "theta", of the last known "states", or of the later "outputs". NaN fails."""
        sizes = [int(np.prod(shape)) for shape in self.parts.values()]
        entries = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])[list(self.parts).index(name)]
        noise = self.noise if name == "outputs" else 0
        return [
            sign * (np.reshape([self._greatest(i, sign) for i in entries], self.parts[name]) + noise)
            for sign in (-1, 1)
        ]

    def _greatest(self, entry, sign):
        found = self.solver(p=-sign * np.eye(len(self.scales))[entry] / self.scales[entry], **self.arguments)
        return -float(found["f"]) * self.scales[entry] if self.solver.stats()["success"] else np.nan
