"""The folders of csrc/ form layers: a file includes its own folder and those of lower layers, and nothing else."""

import re
from pathlib import Path

CSRC = Path(__file__).parents[2] / "csrc"
LAYERS = [  # the lowest first
    {"common"},
    {"geometry", "staged", "structure"},
    {"trajectory", "window"},
    {"audit", "lanes", "square"},
    {"level", "worst_case"},
    {"bindings"},
]
HEIGHT = {folder: height for height, folders in enumerate(LAYERS) for folder in folders}
SOURCES = sorted(path.relative_to(CSRC) for path in CSRC.rglob("*.[ch]pp"))
PUBLIC_HEADER = "../../src/unfalsify/include/unfalsify.h"


def includes(source):
    return re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', (CSRC / source).read_text("utf-8"), re.MULTILINE)


def test_every_folder_has_a_layer():
    assert {source.parts[0] for source in SOURCES} == set(HEIGHT)


def test_includes_point_down():
    for source in SOURCES:
        own = source.parts[0]
        for header in includes(source):
            folder = header.split("/")[0]
            assert ".." not in header or header == PUBLIC_HEADER, f"{source} includes {header}"
            assert folder == own or HEIGHT.get(folder, -1) < HEIGHT[own], f"{source} includes {header}"


def test_only_the_bindings_know_python():
    knowing = {source.parts[0] for source in SOURCES if re.search(r"pybind11|Python\.h", " ".join(includes(source)))}
    assert knowing == {"bindings"}
