"""Results in plain words, and as a self-contained HTML page."""

from .page import write_report

__all__ = ["write_report"]
