"""Libraries that only a conversion to their own types needs."""

from importlib import import_module
from typing import Any


def installed(package: str, user: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(f"{user} needs the package {package}. Install it with `pip install {package}`.") from error
