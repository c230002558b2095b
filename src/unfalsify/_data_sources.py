"""Records, for `identify`."""

from .alignment.records import as_records

__all__ = ["as_records"]
