"""An actuator that is 10% stronger than its model: a bound that grows with the input, beside a constant one.

A motor's speed is logged while it mostly idles and now and then accelerates hard. The error of the gain is large only
in those bursts. A constant set must allow for it at every step, but g0 + g1 |u| allows for it where it occurs, and its
gain g1 tells how wrong the actuator is.

    python examples/gain_error.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import unfalsify as uf

GAIN_ERROR = 0.1
LOAD = 0.01  # the largest torque of the load, in units of the input
NOISE = 0.001

model = uf.LinearModel(A=0.95, B=0.5, C=1, E=0.5, dt=0.01, input_names=["torque"], output_names=["speed"])


def record_log(random, samples=2000):
    bursts = np.repeat(random.uniform(-2, 2, samples // 10) * (random.random(samples // 10) < 0.25), 10)
    u = bursts + random.normal(0, 0.05, samples)
    w = GAIN_ERROR * u + random.uniform(-LOAD, LOAD, samples)
    y = uf.simulate(model, u, w=w[:-1], v=random.uniform(-NOISE, NOISE, samples)).y
    return uf.Problem(model, uf.Data(u=u, y=y, dt=model.dt), noise=uf.Box(NOISE))


def main(picture="gain_error.png"):
    problem = record_log(np.random.default_rng(0))
    growing = problem.replace(uncertainty=uf.SignalScaled(uf.Ball(), "u"))
    constant, low, high = uf.pessimistic(problem), uf.optimistic(growing), uf.pessimistic(growing)
    print(f"A constant set needs |w| <= {constant.value:.3f}.")
    print(f"|w| <= {high.set.gains[0]:.3f} + {high.set.gains[1]:.3f} |u| is {high.value:.3f} on average.")

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    uf.plot.signal_bound([low, high, constant], ax=left)

    plan = np.r_[np.zeros(20), np.full(5, 1.5), np.zeros(15)]
    bands = [uf.predict(problem, result.set, plan) for result in (constant, high)]
    for band, label, colour in zip(bands, ("constant set", "g0 + g1 |u|"), ("#e69f00", "#d55e00"), strict=True):
        right.fill_between(np.arange(len(plan)), band.lower[:, 0], band.upper[:, 0], fc=(colour, 0.4), label=label)
    right.set(xlabel="samples ahead, with a burst at 20", ylabel="predicted speed")
    right.legend(frameon=False)
    figure.savefig(picture, dpi=150)
    plt.close(figure)
    return constant, low, high, bands


if __name__ == "__main__":
    main(*sys.argv[1:])
