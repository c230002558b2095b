"""Formats that are not read, and files that expand past the limit."""

import bz2
import gzip
import lzma
import struct
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

import unfalsify as uf


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"TDSh\x0e\0\0\0", "index of a TDMS file"),
        (b"#ROSBAG V2.0\nE\0\0\0", "ROS bag.* rostopic"),
        (b"SQLite format 3\0", "SQLite"),
        (b"ULog\x01\x12\x35\x01", "ulog2csv"),
        (b"\x28\xb5\x2f\xfd\x04\x58", "Zstandard.* Unpack"),
        (b'[{"t": 0, "y": 1.5}, {"t": 1, "y": 2.5}]', "JSON.* read_json"),
        (b'{"t": [0, 1],\n "y": [1.5, 2.5]}', "JSON"),
        (b"<?xml version='1.0'?>\n<Workbook/>", "XML"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_export(tmp_path, content, message):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(uf.InputError, match=message.replace(" ", ".*")):
        uf.read_data(tmp_path / "log", outputs="y")


POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0f' * 32}\nsize 4100\n"


@pytest.mark.parametrize("name", ["log.csv", "log.mat", "log.xlsx", "log.csv.gz", "model.json"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (POINTER.encode(), "Git LFS pointer.* git lfs pull"),
        (POINTER.replace("\n", "\r\n").encode("utf-8-sig"), "Git LFS pointer"),
        (POINTER.encode("utf-16"), "Git LFS pointer"),
        (b"/annex/objects/SHA256E-s4100--0f0f.csv\n", "git-annex pointer"),
    ],
)
def test_a_pointer_to_a_large_file_is_named_as_such(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    for read in (uf.read_model, lambda path: uf.read_data(path, outputs=2)):
        with pytest.raises(uf.InputError, match=message.replace(" ", ".*")):
            read(tmp_path / name)


def test_a_signature_is_told_from_a_header_that_begins_like_it(tmp_path):
    (tmp_path / "log").write_text("LOGGER,y\n1,1.5\n2,2.5\n")
    assert len(uf.read_data(tmp_path / "log", outputs="y")) == 2
    wavfile.write(tmp_path / "log", 8000, np.zeros(9, np.int16))
    with pytest.raises(uf.InputError, match="WAV"):
        uf.read_data(tmp_path / "log", outputs=1)


def test_a_modelica_linearisation_is_refused_with_its_parts(tmp_path):
    savemat(tmp_path / "dslin.mat", {"nx": 1, "ABCD": np.eye(2)}, format="4")
    with pytest.raises(uf.InputError, match=r"Modelica linearisation.* A = ABCD\(1:nx, 1:nx\)"):
        uf.read_model(tmp_path / "dslin.mat")


def assert_refused_unread(path):
    tracemalloc.start()
    try:
        with pytest.raises(uf.InputError, match=r"would expand to .* above the limit"):
            uf.read_data(path, outputs="y")
        assert tracemalloc.get_traced_memory()[1] < 2**28
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_a_compressed_log_is_read_below_the_limit_and_refused_early_above_it(tmp_path, codec):
    (tmp_path / "log").write_bytes(codec.compress(b"u,y\n") + codec.compress(b"0.5,1.25\n" * 100))
    assert uf.read_data(tmp_path / "log", outputs="y").y.tolist() == [[1.25]] * 100
    (tmp_path / "log").write_bytes(codec.compress(b"0" * 2**20) * 3000)
    assert_refused_unread(tmp_path / "log")


def test_a_long_constant_log_is_within_the_limit(tmp_path):
    with bz2.open(tmp_path / "log", "wb") as file:
        np.save(file, np.zeros(2**21))
    assert len(uf.read_data(tmp_path / "log", outputs=1)) == 2**21


def test_arrays_that_expand_past_the_limit_are_refused(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.create_dataset("y", (2**29,), float, compression="gzip")
    savemat(tmp_path / "log.mat", {})
    packed = zlib.compress(struct.pack("=II", 14, 3 * 2**30) + bytes(64))
    with open(tmp_path / "log.mat", "ab") as file:
        file.write(struct.pack("=II", 15, len(packed)) + packed)
    for path in tmp_path.iterdir():
        assert_refused_unread(path)
