"""Descents on the trajectories of a nonlinear model."""
