"""Files that are read with their name on every refusal, and files that appear whole or not at all."""

import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

from ..errors import InputError
from .expansion import decompressed, is_compressed, require_room
from .unread import refuse_binary_format, refuse_pointer

Format = Literal["text", "xlsx", "workbook", "parquet", "mat", "hdf5", "npy", "npz", "tdms", "mdf"]

_SIGNATURES: dict[bytes, Format] = {
    b"\x93NUMPY": "npy",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_ZIP_MEMBERS: dict[str, Format] = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "workbook", "content.xml": "workbook"}
_HDF5, _TOP = (
    b"\x89HDF",
    2**16 + 8,
)  # its signature may follow a block of the user's, of 512 bytes or twice that, and so on
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


class Source(NamedTuple):
    content: bytes  # only the top, in the formats whose variables are read one by one: HDF5, TDMS and MDF
    format: Format
    suffix: str
    stream: BinaryIO
    size: int


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Source]:
    """The file's content. An `InputError` raised inside the block gains the file's name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, but it is a {type(path).__name__}.")
    try:
        with ExitStack() as files:
            yield _load(Path(path), files)
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from error.__cause__
    except MemoryError as error:
        raise InputError(
            f"{os.fspath(path)}: There is not enough memory to read it. Unless it is damaged, split it, or pass a "
            "memory map to Data."
        ) from error


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Refuse a file on which a library's parser fails. Damage makes them raise exceptions of nearly any type."""
    try:
        yield
    except (InputError, ImportError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        cause = str(error).rstrip(". \n") or type(error).__name__
        raise InputError(f"It cannot be read as {what}: {cause}. If it is damaged, save or copy it again.") from error


def _load(path: Path, files: ExitStack) -> Source:
    try:
        file = files.enter_context(path.open("rb"))
        content = file.read(_TOP)
        if (kind := _format_of_variables(content)) and file.seekable():
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            return Source(content, kind, path.suffix.lower(), file, size)
        content += file.read()
    except (OSError, ValueError) as error:
        raise InputError(f"It cannot be opened: {getattr(error, 'strerror', error)}. Check the path.") from error
    if is_compressed(content):
        with parsing("a compressed file"):
            content, path = decompressed(content), Path(path.stem)
    if not content:
        raise InputError("The file is empty.")
    kind = _format_of_variables(content) or _format(content, path.suffix.lower())
    return Source(content, kind, path.suffix.lower(), BytesIO(content), len(content))


def matlab_version(content: bytes) -> int | None:
    """1 up to version 7 of the MAT-file, and 2 for version 7.3."""
    is_marked = content[126:128] in (b"IM", b"MI") and content[124:126] in (b"\0\1", b"\1\0", b"\0\2", b"\2\0")
    return max(content[124:126]) if is_marked else None


def _format_of_variables(top: bytes) -> Format | None:
    """Those in which one variable can be read without the others."""
    if top.startswith(_HDF5) or matlab_version(top) == 2:
        return "hdf5"
    if b"\0" in top[:64] and top.startswith((b"TDSm", b"MDF     ", b"UnFinMF ")):
        return "tdms" if top.startswith(b"TDSm") else "mdf"
    is_archive = top.startswith(b"PK") or top[257:262] == b"ustar"
    return "hdf5" if not is_archive and any(top.startswith(_HDF5, 512 << power) for power in range(8)) else None


def _format(content: bytes, suffix: str) -> Format:
    if content.startswith(b"PK\x03\x04"):
        return _zip_format(content)
    if content.startswith(_PICKLES):
        raise InputError("It is a pickle, which could run code when read. Save it as CSV, Parquet or .npz.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return "parquet"
    if matlab_version(content):
        return "mat"
    known = next((kind for signature, kind in _SIGNATURES.items() if content.startswith(signature)), None)
    if not known:
        refuse_pointer(content)
        refuse_binary_format(content)
    # Version 4 MAT-files have no signature, and MATLAB's `save -ascii` writes text under the same suffix.
    return known or ("mat" if suffix == ".mat" and b"\0" in content[:4] else "text")


def _zip_format(content: bytes) -> Format:
    with parsing("a workbook or an .npz file"), zipfile.ZipFile(BytesIO(content)) as archive:
        members = archive.namelist()
        require_room(sum(member.file_size for member in archive.infolist()), len(content))
    if any(member.endswith(".npy") for member in members):
        return "npz"
    for member, kind in _ZIP_MEMBERS.items():
        if member in members:
            return kind
    if any(member.startswith("simulink/") for member in members):
        raise InputError(
            "It is a Simulink model, which is not read here. Save its signals or matrices as plain arrays."
        )
    raise InputError("It is a zip archive, but neither a workbook nor an .npz file. Unpack it first.")


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {type(path).__name__}.")
    return Path(path)


def writable(path: Any) -> Path:
    """The path, if a file can be written there. Long work asks before it starts."""
    target = as_path(path).expanduser()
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
