"""The least set that holds some permissible trajectory of a linear model."""
