"""Logs, model files and saved results."""

from .logs import read_data
from .model_files import read_model
from .results import load_result, save_result

__all__ = ["load_result", "read_data", "read_model", "save_result"]
