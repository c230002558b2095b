"""The two parts of a predicted band: what the record leaves open, and what the new samples add."""
