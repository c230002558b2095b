"""A grey-box model of two tanks: three unknown flow coefficients, and one disturbance bound a tank."""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import unfalsify as uf

TRUE_HALF_WIDTHS = np.array([0.03, 0.01])


def main(picture="two_tanks.png"):
    problem = uf.examples.two_tanks(150).replace(uncertainty=uf.FreeBox())
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    print(low, high, sep="\n\n")

    figure = Figure(figsize=(10, 4.5), layout="constrained")
    levels, plane = figure.subplots(1, 2)
    levels.plot(problem.data.dt * np.arange(len(low.x)), low.x, label=problem.state_names)
    levels.set(xlabel="time (s)", ylabel="level (cm)")
    levels.legend()
    plane.plot(*low.w.T, ".", markersize=3, color="C2", label="w of the best explanation")
    boxes = {"optimistic": low.set.half_widths, "true": TRUE_HALF_WIDTHS, "pessimistic": high.set.half_widths}
    for (name, half), color in zip(boxes.items(), ["C2", "black", "C3"], strict=True):
        plane.add_patch(Rectangle(-half, *2 * half, fill=False, color=color, label=f"{name} box"))
    plane.set(xlabel="w of the upper tank (cm)", ylabel="w of the lower tank (cm)")
    plane.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    figure.savefig(picture, dpi=120)
    print(f"The picture is {picture}.")
    return low, high


if __name__ == "__main__":
    main(*sys.argv[1:2])
