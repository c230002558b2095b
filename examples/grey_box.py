"""A heated plate with three unknown coefficients: which values the log allows, and what they predict.

The plate loses heat by convection and by radiation, and only a lagging sensor is logged. The two losses rise together,
so the log fixes their sum far better than either. The band of the next outputs stays narrow all the same.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import unfalsify as uf

NAMES = ("heater gain (K per %)", "convection", "radiation")
TRUE_THETA = np.array([0.06, 0.02, 0.004])
PRIOR = uf.Bounds([0.01, 0, 0], [0.2, 0.1, 0.02])
DRAUGHT, NOISE = uf.Box(0.2), 0.1  # K a step on the plate, and K on the sensor
AMBIENT, KNOWN, AHEAD = 293.0, 200, 25  # K, and samples


def step(x, u, w, theta):
    plate, sensor = x.T
    loss = theta[1] * (plate - AMBIENT) + theta[2] * (plate**4 - AMBIENT**4) / AMBIENT**3
    return np.column_stack([plate + theta[0] * u[:, 0] - loss + w[:, 0], sensor + 0.4 * (plate - sensor)])


model = uf.NonlinearModel(step, output=lambda x, u, w, theta: x[:, 1:], nx=2, nw=1, output_names=["sensor [K]"])


def make_log(count):
    random = np.random.default_rng(1)
    u = np.repeat(random.uniform(0, 100, count // 15), 15)[:, None]
    x = model.roll_out([AMBIENT] * 2, u, w=random.uniform(-0.2, 0.2, (count - 1, 1)), theta=TRUE_THETA)
    return uf.Data(u, x[:, 1:] + random.uniform(-NOISE, NOISE, (count, 1)))


def main(picture="grey_box.png"):
    log = make_log(KNOWN + AHEAD)
    problem = uf.Problem(model, log[:KNOWN], noise=uf.Box(NOISE), parameters=PRIOR)
    bounds, band = uf.parameter_bounds(problem, DRAUGHT), uf.predict(problem, DRAUGHT, log.u[KNOWN:])
    print(bounds, band, sep="\n\n")

    figure = Figure(figsize=(11, 4.5), layout="constrained")
    region, ahead = figure.subplots(1, 2)
    region.plot(*TRUE_THETA[1:], "k*", markersize=10, zorder=3, label="true")
    uf.plot.parameters(bounds, (1, 2), ax=region).set(xlabel=NAMES[1], ylabel=NAMES[2])
    uf.plot.prediction(band, log.y[KNOWN:], ax=ahead)
    figure.savefig(picture, dpi=120)
    print(f"The picture is {picture}.")
    return bounds, band, log.y[KNOWN:]


if __name__ == "__main__":
    main(*sys.argv[1:2])
