"""A model and a noise bound from a log alone."""
