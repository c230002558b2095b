"""The conic program over a trajectory, and the back ends that solve it."""
