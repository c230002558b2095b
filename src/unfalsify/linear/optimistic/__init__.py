"""The least set that holds some feasible trajectory of a linear model."""
