"""Faults of a motor that drives a load through a spring: which are sure to be seen, and which part has failed.

A bias on each sensor, and a loss of torque, come and go in turn. Each is a little above its detectable size, so the
monitor has to raise an alarm, whatever the disturbances do. Between the faults it has to stay silent.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import unfalsify as uf

SENSORS, ACTUATORS = ["motor speed", "twist", "load speed"], ["torque"]
model = uf.LinearModel.from_continuous(
    A=[[-0.5, -20, 0], [1, 0, -1], [0, 10, -0.2]],
    B=[5, 0, 0],
    C=np.eye(3),
    E=[0, 0, 1],  # the load's friction, as an acceleration
    dt=0.05,
    input_names=ACTUATORS,
    output_names=SENSORS,
)
FRICTION, NOISE = uf.Box(0.5), uf.Box([0.02, 0.002, 0.02])
WINDOW, SPACING, LASTING, ABOVE = 12, 50, 20, 1.2  # samples, and the size of each fault over its detectable one
ONSETS = 25 + SPACING * np.arange(4)


def make_log(sizes):
    """The faults are steps. The log holds the torque that was asked for."""
    random, count = np.random.default_rng(0), 4 * SPACING + 20
    since = np.arange(count)[:, None] - ONSETS
    on_y, on_u = np.hsplit(((since >= 0) & (since < LASTING)) * sizes, [model.ny])
    u = np.sin(0.1 * np.arange(count))[:, None]
    w, v = random.uniform(-0.5, 0.5, (count - 1, 1)), random.uniform(-1, 1, (count, 3)) * NOISE.half_widths
    return uf.Data(u, uf.simulate(model, u - on_u, w=w, v=v).y + on_y)


def main(picture="fault_detection.png"):
    least = uf.detectable(uf.Problem(model, make_log(0), noise=NOISE), FRICTION, WINDOW)
    print(least)
    log = make_log(ABOVE * np.r_[least.sensors, least.actuators])
    monitor = uf.Monitor(model, candidate=FRICTION, window=WINDOW, noise=NOISE)
    margins, suspects = [], []
    for u, y in zip(log.u, log.y, strict=True):
        monitor.update(u=u, y=y)
        margins.append(monitor.margin)
        suspects.append([suspect.name for suspect in monitor.suspects])

    figure = Figure(figsize=(10, 7), layout="constrained")
    outputs, room, blame = figure.subplots(3, sharex=True)
    outputs.plot(log.y, label=SENSORS)
    outputs.set(ylabel="outputs (rad/s, rad)")
    room.plot(np.maximum(margins, -1), color="black")
    room.axhline(0, color="C3", linewidth=0.8)
    room.set(ylabel="margin, cut at -1\n(an alarm below 0)")
    for row, (name, onset) in enumerate(zip(SENSORS + ACTUATORS, ONSETS, strict=True)):
        blame.barh(row, LASTING, left=onset - 0.5, color="0.85", label=None if row else "true fault")
        times = [k for k, names in enumerate(suspects) if name in names]
        blame.plot(times, [row] * len(times), ".", color="C3", label=None if row else "suspect")
    blame.set(xlabel="sample k", yticks=range(4), yticklabels=SENSORS + ACTUATORS)
    for ax in (outputs, blame):
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    figure.savefig(picture, dpi=120)
    print(f"The picture is {picture}.")
    return np.array(margins), suspects


if __name__ == "__main__":
    main(*sys.argv[1:2])
