"""Nominal models: what the data are held against."""
