"""Logs, model files and saved results."""

from .logs.reader import read_data
from .model_files import read_model
from .saved.stored_result import load_result, save_result

__all__ = ["load_result", "read_data", "read_model", "save_result"]
