"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError


def writable(path: Any) -> Path:
    """The path, if a file can be written there. Long work asks before it starts."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {type(path).__name__}.")
    target = Path(path).expanduser()
    folder = Path(os.path.realpath(target)).parent
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file in it.")
    if not _is_stream(target) and not folder.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    needed = [target] if _is_stream(target) else [folder, target]
    if any(place.exists() and not os.access(place, os.W_OK) for place in needed):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")
    return target


@contextmanager
def atomic_write(path: Any) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends well. Otherwise `path` stays as it was."""
    target = writable(path)
    if _is_stream(target):
        with target.open("wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(target))  # a link stays a link
    draft = target.with_name(f".unfalsify-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(OSError):  # a new file, or a file system without permissions
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(target: Path) -> bool:
    """A pipe or a device is written to, never replaced."""
    return target.is_fifo() or target.is_char_device()
