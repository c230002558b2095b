"""Logs of inputs and outputs, in the formats that instruments and people save."""

from .reader import read_data

__all__ = ["read_data"]  # released pickles look for it here
