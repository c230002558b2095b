"""TDMS and MDF files, whose channels have their own times."""

import gc
import gzip
import struct
import sys

import asammdf
import nptdms
import numpy as np
import pytest

import unfalsify as uf
from unfalsify.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::pytest.PytestUnraisableExceptionWarning")

N = 30
U, Y = np.random.default_rng(6).normal(size=(2, N))
START = np.datetime64("2024-03-05T09:00:00", "us")


def save_tdms(path, *groups):
    """Each group is (first time, step, channels). A channel is its values, or those and further properties."""
    with nptdms.TdmsWriter(path) as writer:
        for number, (first, step, channels) in enumerate(groups, 1):
            timing = {"wf_increment": step, "wf_start_time": START + np.timedelta64(round(first * 1e6), "us")}
            for name, channel in channels.items():
                values, more = channel if isinstance(channel, tuple) else (channel, {})
                properties = {"unit_string": "V", **(timing if step else {}), **more}
                for part in np.array_split(values, 2):
                    writer.write_segment([nptdms.ChannelObject(f"group{number}", name, part, properties)])
    return path


def save_mdf(path, *groups, version="4.10", compression=0):
    with asammdf.MDF(version=version) as file:
        for first, step, channels in groups:
            pairs = {name: one if isinstance(one, tuple) else (one, {}) for name, one in channels.items()}
            times = first + step * np.arange(len(next(iter(pairs.values()))[0]))
            file.append([asammdf.Signal(own, times, "V", name, **more) for name, (own, more) in pairs.items()])
        file.save(path, overwrite=True, compression=compression).replace(path)
    return path


SAVERS = {
    "tdms": save_tdms,
    "mdf": save_mdf,
    "compressed mdf": lambda *given: save_mdf(*given, compression=2),
    "mdf 4.2": lambda *given: save_mdf(*given, version="4.20"),
    "mdf 3": lambda *given: save_mdf(*given, version="3.30"),
}


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    return lambda *groups: SAVERS[request.param](tmp_path / "log", *groups)


def assert_record(data, dt, u=U, y=Y):
    np.testing.assert_array_equal(np.c_[data.u, data.y], np.c_[u, y])
    assert data.dt == pytest.approx(dt)


@pytest.mark.parametrize("keys", [("pump.u", "Level"), (1, 2), ("group1.pump.u", "group1/level")])
@pytest.mark.parametrize("time", [None, "time"])
def test_channels_go_by_name_or_number_and_bring_their_times(save, keys, time):
    path = save((40_000, 1 / 2048, {"pump.u": U, "level": Y}), (0, 7.0, {"spare": np.arange(4.0)}))
    data = uf.read_data(path, inputs=keys[0], outputs=keys[1], time=time)
    assert_record(data, 1 / 2048)
    assert (data.input_names, data.output_names) == (("pump.u",), ("level",))


def test_a_channel_may_be_cut_or_be_the_time_and_the_file_may_be_compressed(save):
    path = save((0, 0.1, {"u": U, "y": Y, "angle": np.arange(N) * 3.0}))
    assert_record(uf.read_data(path, inputs="u(3:2:end)", outputs="y(3:2:end)"), 0.2, U[2::2], Y[2::2])
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_record(uf.read_data(path, inputs="u", outputs="y", time="angle"), 3)


def test_a_slower_output_is_missing_between_its_samples(save):
    path = save((0, 0.1, {"u": U}), (0.3, 0.3, {"y": Y[3::3]}))
    expected = np.where((np.arange(N) % 3 == 0) & (np.arange(N) > 0), Y, np.nan)
    assert_record(uf.read_data(path, inputs="u", outputs="y"), 0.1, y=expected)


def test_a_slower_input_needs_resampling(save):
    path = save((0, 0.2, {"u": U[::2]}), (0.001, 0.1, {"y": Y}))
    with pytest.raises(uf.InputError, match=r"input u has no value.* resample"):
        uf.read_data(path, inputs="u", outputs="y")
    assert_record(uf.read_data(path, inputs="u", outputs="y", resample="auto"), 0.1, u=U[::2].repeat(2))


def test_a_name_in_two_groups_needs_its_group(save):
    path = save((0, 0.1, {"u": U, "y": -Y}), (0, 0.1, {"y": Y}))
    with pytest.raises(uf.InputError, match=r"'group1.y', 'group2.y'. Give the whole name"):
        uf.read_data(path, outputs="y")
    assert_record(uf.read_data(path, inputs="u", outputs="group2.y"), 0.1)


def test_columns_shows_channels_units_and_each_clock(save, capsys):
    assert main(["columns", str(save((0, 0.5, {"u": np.arange(4.0), "y": U[:4]}), (0, 2.0, {"z": U[:3]})))]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "1 u V 4 0 to 3" in lines
    assert lines[-2:] == [
        "Time of u and 1 other channel: a step of 0.5 s over 1.5 s, with no gaps.",
        "Time of z: a step of 2 s over 4 s, with no gaps.",
    ]


@pytest.mark.parametrize(("name", "module"), [("tdms", "nptdms"), ("mdf", "asammdf")])
def test_without_its_library_a_format_is_refused_with_the_extra(tmp_path, monkeypatch, name, module):
    path = SAVERS[name](tmp_path / "log", (0, 0.1, {"y": Y}))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(uf.InputError, match=rf'log: It is .*pip install "unfalsify\[{name}\]"'):
        uf.read_data(path, outputs="y")


def test_tdms_channels_that_are_no_waveforms_have_no_time_unless_one_is_named(tmp_path):
    single = {"wf_increment": 1.0, "wf_samples": 1}
    stamps = START + np.arange(N) * np.timedelta64(250, "ms")
    path = save_tdms(tmp_path / "log", (0, None, {"u": U, "y": (Y, single), "Time": stamps}))
    assert uf.read_data(path, inputs="u", outputs="y").dt is None
    assert_record(uf.read_data(path, inputs="u", outputs="y", time="time"), 0.25)


def test_a_tdms_scaling_is_applied_or_refused(tmp_path, capsys):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Linear_Slope": 0.5, "NI_Scale[0]_Linear_Y_Intercept": 10.0}
    kinds = {"y": "Linear", "z": "Spline"}
    raw = {name: (np.int16([0, 2, 4, 6]), scale | {"NI_Scale[0]_Scale_Type": kind}) for name, kind in kinds.items()}
    path = save_tdms(tmp_path / "log", (0, 0.1, raw))
    assert uf.read_data(path, outputs="y").y[:, 0].tolist() == [10, 11, 12, 13]
    with pytest.raises(uf.InputError, match=r"'z' has a scaling that npTDMS cannot apply.*Spline"):
        uf.read_data(path, outputs="z")
    assert capsys.readouterr().err == ""


def test_a_tdms_file_that_was_cut_short_gives_its_samples_with_a_warning(tmp_path):
    path = save_tdms(tmp_path / "log", (0, 0.1, {"y": Y}))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.warns(UserWarning, match="cut short"):
        assert uf.read_data(path, outputs="y").y[:, 0].tolist() == Y[:-3].tolist()


RAW = np.uint8([0, 1, 200, 255])


@pytest.mark.parametrize("repeats", [1, 50])
@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({"conversion": {"a": 2, "b": -40}}, [-40, -38, 360, 470]),
        ({"conversion": {"formula": "X**2 / 4 + 1"}}, [1, 1.25, 10_001, 16_257.25]),
        ({"conversion": {"val_0": 0, "text_0": "off", "val_1": 1, "text_1": "on", "default_addr": b"?"}}, RAW),
        ({"conversion": {"val_0": 255, "text_0": "Error", "default_addr": {"a": 2, "b": 0}}}, [0, 2, 400, np.nan]),
        ({"invalidation_bits": np.array([False, True, False, False])}, [0, np.nan, 200, 255]),
    ],
)
def test_mdf_values_are_physical_and_invalid_ones_are_missing(tmp_path, more, expected, repeats):
    more = {key: np.tile(value, repeats) if key != "conversion" else dict(value) for key, value in more.items()}
    path = save_mdf(tmp_path / "log", (0, 0.1, {"y": (np.tile(RAW, repeats), more)}))
    np.testing.assert_array_equal(uf.read_data(path, outputs="y").y[:, 0], np.tile(expected, repeats))


@pytest.mark.parametrize("formula", ["X.real", "X ^ 2", "spline(X)", "X +"])
def test_an_mdf_formula_that_is_not_plain_arithmetic_is_refused_and_spoils_no_other_channel(tmp_path, formula):
    path = save_mdf(tmp_path / "log", (0, 0.1, {"u": U[:4], "y": (RAW, {"conversion": {"formula": formula}})}))
    assert len(uf.read_data(path, outputs="u")) == 4
    with pytest.raises(uf.InputError, match="'y' is converted by the formula"):
        uf.read_data(path, outputs="y")


def test_an_mdf_file_that_its_logger_did_not_close_is_read_and_left_as_it_was(tmp_path):
    path = save_mdf(tmp_path / "log", (0, 0.1, {"u": U, "y": Y}))
    content = bytearray(path.read_bytes())
    content[:8], content[60] = b"UnFinMF ", 4
    struct.pack_into("<Q", content, content.index(b"##DT") + 8, 24)
    path.write_bytes(content)
    assert_record(uf.read_data(path, inputs="u", outputs="y"), 0.1)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("block", "place", "value", "message"),
    [
        (b"##CN", 24, None, "linked in a circle"),
        (b"##DG", 24, None, "linked in a circle"),
        (b"##CN", 92, 2**30, "outside the records"),
        (b"##CG", 80, N + 1, "fewer than the 31 samples"),
        (b"##CG", 80, 2**30, "would expand"),
        (b"##HD", 0, 0, "cannot be read as an MDF file"),
    ],
)
def test_a_damaged_mdf_file_is_refused(tmp_path, block, place, value, message):
    path = save_mdf(tmp_path / "log", (0, 0.1, {"y": Y}))
    content = bytearray(path.read_bytes())
    start = content.rindex(block)
    struct.pack_into("<I", content, start + place, start if value is None else value)
    path.write_bytes(content)
    with pytest.raises(uf.InputError, match=message):
        uf.read_data(path, outputs="y")
    gc.collect()
