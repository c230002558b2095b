"""Logs of inputs and outputs, in the formats that instruments and people save."""
