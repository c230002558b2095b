"""A family of your own: a ball that may slide along one known direction, as under an unknown constant load."""

import numpy as np

import unfalsify as uf


class SlidingBall(uf.Family):
    """The balls of radius r around b * direction. The parameters are g = (r, b), and only r counts as size."""

    def __init__(self, direction, limits=None):
        super().__init__(limits)
        self.direction = np.array(direction, dtype=float)

    def cost(self, dim):
        return np.ones(1)

    def constraints(self, dim):
        # One second-order cone with the rows (r, w - b * direction).
        point = np.vstack([np.zeros(dim), np.eye(dim)])
        shared = np.column_stack([np.eye(dim + 1)[0], -point @ self.direction])
        return uf.Conic(np.zeros(dim + 1), point, shared=shared, second_order=(dim + 1,))

    def member(self, g, dim):
        return uf.Ball(g[0], center=g[1] * self.direction)


def loaded_log(load=0.5, samples=200, seed=0):
    """A damped oscillator with a constant load on its second state, and disturbances within 0.1 of that."""
    rng = np.random.default_rng(seed)
    A = np.array([[0.9, 0.2], [-0.2, 0.9]])
    angles = rng.uniform(0, 2 * np.pi, samples)
    w = 0.1 * np.column_stack([np.cos(angles), np.sin(angles)]) + [0, load]
    x = np.zeros((samples, 2))
    for k in range(samples - 1):
        x[k + 1] = A @ x[k] + w[k]
    data = uf.Data(y=x + rng.uniform(-0.005, 0.005, x.shape))
    return uf.Problem(uf.LinearModel(A=A, C=np.eye(2)), data, noise=uf.Box(0.005))


def main():
    centred = loaded_log()
    sliding = centred.replace(uncertainty=SlidingBall([0, 1]))
    for name, problem in (("about the origin", centred), ("sliding", sliding)):
        print(f"{name}: from {uf.optimistic(problem).set} to {uf.pessimistic(problem).set}")


if __name__ == "__main__":
    main()
