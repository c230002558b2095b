"""Starts that follow the data, from many hypotheses for the hidden states and theta."""
