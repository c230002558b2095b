"""The limit on what a compressed file may expand to."""

from importlib import import_module
from io import BytesIO

from ..errors import InputError

_MOST_BYTES = 2**31
_MOST_RATIO, _RATIO_FROM = 500, 2**28  # measurements shrink 2 to 50 times, so only a small file may pass this ratio
_READS = 4096  # pieces in which a compressed file is fed, which tell how far it has been read
# Each signature's module, and the bytes over which its rate of expansion is judged: about 0.2 s of work.
_CODECS = {b"\x1f\x8b": ("gzip", 2**26), b"BZh": ("bz2", 2**23), b"\xfd7zXZ\0": ("lzma", 2**25)}


def require_room(expanded: float, stored: int) -> None:
    """Refuse a file of `stored` bytes that takes `expanded` bytes to read. One that is as large itself passes."""
    if expanded > max(_MOST_BYTES, 2 * stored):
        raise _too_large(expanded, f"the limit of {_MOST_BYTES >> 30} GiB")


class Room:
    """Counts the bytes that are read from one file, whose compressed and shared arrays can be far larger than it."""

    def __init__(self, stored: int) -> None:
        self.stored, self.taken = stored, 0

    def take(self, count: int) -> None:
        require_room(self.taken + count, self.stored)
        self.taken += count


def is_compressed(content: bytes) -> bool:
    return content.startswith(tuple(_CODECS)) and (not content.startswith(b"BZh") or content[4:7] == b"1AY")


def decompressed(content: bytes) -> bytes:
    """The rate over each stretch foretells the whole size, so a file past the limit is refused after one stretch."""
    module, stretch = next(codec for signature, codec in _CODECS.items() if content.startswith(signature))
    source, whole, done = _Pieces(content), BytesIO(), 0
    with import_module(module).open(source) as stream:
        while whole.write(stream.read(stretch)) == stretch:
            rate, done = stretch / max(source.tell() - done, source.piece), source.tell()
            foretold = whole.tell() + rate * (len(content) - done)
            require_room(foretold, len(content))
            if foretold > max(_RATIO_FROM, _MOST_RATIO * len(content)):
                raise _too_large(foretold, f"the limit of {_MOST_RATIO} times its own size")
    return whole.getvalue()


class _Pieces(BytesIO):
    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.piece = max(len(content) // _READS, 32)

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(self.piece if size is None or size < 0 else min(size, self.piece))


def _too_large(expanded: float, limit: str) -> InputError:
    return InputError(
        f"It would expand to about {expanded / 2**30:.2g} GiB or more, above {limit}. Unpack it or save it without "
        "compression, or keep only the samples and columns that you need."
    )
