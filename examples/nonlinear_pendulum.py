"""What the linear model calls a disturbance all but vanishes with the true dynamics, even with the length unknown."""

import sys

import numpy as np
from matplotlib.figure import Figure

import unfalsify as uf

SAMPLES = 100


def main(picture="nonlinear_pendulum.png"):
    problems = {
        "linear model": uf.examples.cart_pendulum(SAMPLES),
        "true dynamics, unknown length": uf.examples.nonlinear_pendulum(SAMPLES),
    }
    figure = Figure(figsize=(9, 4), layout="constrained")
    answers = {}
    for ax, (name, problem) in zip(figure.subplots(1, 2, sharey=True), problems.items(), strict=True):
        low, high = answers[name] = uf.optimistic(problem), uf.pessimistic(problem)
        print(f"{name}: the radius of W is between {low.value:.3g} and {high.value:.3g}")
        ax.plot(np.linalg.norm(low.w, axis=1), label="|w[k]| of the best explanation")
        ax.axhline(low.value, color="C2", linestyle="dotted", label="optimistic radius")
        ax.axhline(high.value, color="C3", linestyle="dashed", label="pessimistic radius")
        ax.set(title=name, xlabel="step k")
    print(f"The length is {low.theta[0]:.4f} m, and truly 0.5 m.")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(picture, dpi=120)
    print(f"The picture is {picture}.")
    return answers


if __name__ == "__main__":
    main(*sys.argv[1:2])
