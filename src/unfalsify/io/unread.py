"""Formats that are not read here, each with a way to export it."""

import re
from typing import NamedTuple

from ..errors import InputError

_PROBE = 4096  # bytes in which a binary file shows a byte that no text has
_UNPACK = "Unpack it first."
_FROM_SCOPE = "Save the waveform as CSV on the instrument or in its software."
_BINARY = (
    (rb"TDSh", "the index of a TDMS file", "Give the .tdms file beside it."),
    (rb"#ROSBAG", "a ROS bag", "Export a topic with `rostopic echo -b BAG -p TOPIC`, or several with PlotJuggler."),
    (rb"\x89MCAP", "an MCAP file, such as a ROS 2 bag", "Export its topics as CSV with PlotJuggler."),
    (rb"SQLite format 3", "an SQLite database", "Export a table with `sqlite3 -csv -header`, or a ROS 2 bag with "
     "PlotJuggler."),
    (rb"ULog\x01\x12", "a PX4 ULog file", "Export it with ulog2csv, from pyulog."),
    (rb"\xa3\x95\x80", "an ArduPilot log", "Export it with `mavlogdump.py --format csv --types TYPE`."),
    (rb"LOGG", "a Vector BLF file", "Decode its signals with their DBC file, as cantools does, and save them as CSV."),
    (rb"ARROW1|FEA1", "an Arrow (Feather) file", "Convert it: pandas.read_feather(path).to_parquet(...)."),
    (rb"CDF[\x01\x02\x05]", "a classic NetCDF file", "Export it: xarray.open_dataset(path).to_pandas().to_csv(...)."),
    (rb"(RIFF|RF64)....WAVE", "a WAV file", "Read it with scipy.io.wavfile.read, and pass the channels to Data."),
    (rb"..:WFM#|:WFMP", "a Tektronix waveform", _FROM_SCOPE),
    (rb".{0,32}WAVEDESC", "a LeCroy waveform", _FROM_SCOPE),
    (rb"(AG|RG)\d\d", "a Keysight or Rigol waveform", _FROM_SCOPE),
    (rb"\|CF,", "an imc FAMOS file", "Export it from FAMOS as CSV or as a MAT-file."),
    (rb"T\0i\0t\0l\0e\0:.*P\0l\0o\0t\0n|Title:.*Plotname:", "a SPICE raw file", "Export the traces as text."),
    (rb"Octave-1-", "in Octave's binary format", "Save it with `save -v7`."),
    (rb"%PDF-|\x89PNG|\xff\xd8\xff", "a document or a picture", "Export the numbers behind it as CSV."),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "a 7z, RAR or tar archive", _UNPACK),
)  # fmt: skip
_TEXT = (
    (rb'\s*(\{(?![^\[{\n]*\}\s*\{)\s*"|\[\s*[\[{])', "JSON", "Convert it: pandas.read_json(path).to_csv(...)."),
    (rb"\s*<(\?xml|!doctype|html|table)", "XML or HTML", "Open it in a spreadsheet, and save it as CSV or .xlsx."),
    (rb" {4}-1\s+(15|58|151|164)b?\s", "a Universal File (UFF)", "Read it with pyuff, and pass the channels to Data."),
    (rb"date .*\nbase (hex|dec)", "a Vector ASC file", "Decode its signals with their DBC file, and save them as CSV."),
    (rb"#1\s+char Aclass", "a Modelica result in text form", "Have the simulator write a .mat or CSV result."),
)
_POINTERS = {
    rb"version \S*(git-lfs|hawser)\S*/spec/|version \S+\s+oid sha256:": ("Git LFS", "git lfs pull"),
    rb"\S*/annex/objects/\S+\s*$": ("git-annex", "git annex get"),
}


class Unreadable(NamedTuple):
    """A variable that is no array. It is refused only if it is asked for."""

    reason: str


def refuse_pointer(content: bytes) -> None:
    """What a clone holds in place of a large file that has not been fetched."""
    text = content[:_PROBE].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # in any form of Unicode
    for signature, (tool, command) in _POINTERS.items():
        if re.match(signature, text):
            raise InputError(
                f"It is a {tool} pointer, which stands in for a file that has not been fetched. Run `{command}` in its "
                "repository, or download the file itself."
            )


def refuse_binary_format(content: bytes) -> None:
    if re.search(rb"[\0-\x08]|^%PDF-", content[:_PROBE]):
        _refuse(content[:_PROBE], _BINARY, re.S)


def refuse_text_format(content: bytes) -> None:
    """For text in which no table was found."""
    _refuse(content[:_PROBE].removeprefix(b"\xef\xbb\xbf"), _TEXT, re.I)


def _refuse(top: bytes, formats: tuple[tuple[bytes, str, str], ...], flags: int) -> None:
    for signature, what, export in formats:
        if re.match(signature, top, flags):
            raise InputError(f"It is {what}, which is not read here. {export}")
