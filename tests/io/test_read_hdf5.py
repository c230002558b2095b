"""Links, strings, netCDF's packing and pandas' frames in HDF5 files."""

import gzip
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest

import unfalsify as uf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

U, Y = np.random.default_rng(5).normal(size=(2, 12))
NANOSECONDS = 1_700_000_000 * 10**9 + np.arange(12) * 5 * 10**8


@pytest.fixture
def saved(tmp_path):
    def saved(items, attributes=(), name="log.h5", **options):
        with h5py.File(tmp_path / name, "w", **options) as file:
            for key, item in items.items():
                file[key] = item(file) if callable(item) else item
            for key, values in dict(attributes).items():
                file[key].attrs.update(values)
        return tmp_path / name

    return saved


def output(path, key="y", **options):
    return uf.read_data(path, outputs=key, **options).y[:, 0].tolist()


def test_only_the_variables_that_are_asked_for_are_read(saved):
    path = saved({"y": Y, "none": h5py.Empty("f8"), "type": np.dtype("f4"), "video": np.zeros(2**22)})
    with h5py.File(path, "a") as file:
        file.create_dataset("huge", (2**30,), float, compression="gzip")
        file.create_dataset("ragged", (3,), h5py.vlen_dtype(float))
        file.create_dataset("torn", (4,), float, chunks=(4,), compression="gzip").id.write_direct_chunk((0,), b"torn")
        packed = file.create_dataset("packed", (4,), float, chunks=(4,), compression=32123, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"packed")
    tracemalloc.start()
    try:
        assert output(path) == Y.tolist()
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
    causes = {"huge": "would expand", "ragged": "must be", "torn": "cannot be read", "packed": "is compressed with"}
    for key, cause in causes.items():
        with pytest.raises(uf.InputError, match=f"'{key}' {cause}"):
            output(path, key)


def test_a_file_may_be_compressed_or_begin_with_a_block_of_the_users(saved, tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress(saved({"y": Y}).read_bytes()))
    assert output(tmp_path / "log.gz") == output(saved({"y": Y}, userblock_size=1024)) == Y.tolist()


LINKS = {
    "runs/3/y": Y,
    "hard": lambda file: file["runs/3/y"],
    "soft": h5py.SoftLink("/runs/3/y"),
    "runs/relative": h5py.SoftLink("./3/y"),
    "latest": h5py.SoftLink("/runs/3"),
    "chained": h5py.SoftLink("latest/y"),
    "runs/3/top": lambda file: file["/"],
    "twin": lambda file: file["runs"],
}


@pytest.mark.parametrize(
    "key", ["y", "hard", "soft", "relative", "latest.y", "/latest/y", "chained", "twin.3.y", "runs.3.top.latest.y", 1]
)
def test_links_inside_the_file_are_followed(saved, key):
    assert output(saved(LINKS), key) == Y.tolist()


@pytest.mark.parametrize("link", [lambda file: file["B"], h5py.SoftLink("B")])
def test_a_matrix_of_a_model_may_be_a_link(saved, link):
    path = saved({"A": np.eye(2) / 2, "B": [[0.0], [3.0]], "C": [[1.0, 0.0]], "E": link})
    assert uf.read_model(path).E.tolist() == [[0], [3]]


def test_what_leaves_the_file_or_leads_nowhere_is_refused_when_it_is_asked_for(saved):
    other = str(saved({"y": Y}, name="other.h5"))
    links = {"far": h5py.ExternalLink(other, "/y"), "root": h5py.ExternalLink(other, "/")}
    links |= {"through": h5py.SoftLink("/root/y"), "lost": h5py.SoftLink("/none"), "loop": h5py.SoftLink("/loop")}
    path = saved({"u": U, "A": 0.5, "C": 1.0, **links, "E": links["far"]})
    with h5py.File(path, "a") as file:
        file.create_dataset("raw", (12,), float, external=other)
        layout = h5py.VirtualLayout((12,), float)
        layout[:] = h5py.VirtualSource(other, "y", (12,))
        file.create_virtual_dataset("view", layout)
    assert output(path, "u") == U.tolist()
    causes = dict.fromkeys(("far", "root.y", "through", "raw", "view"), "another file")
    for key, cause in (causes | dict.fromkeys(("lost", "loop"), "leads to nothing")).items():
        with pytest.raises(uf.InputError, match=f"log.h5: '{key.partition('.')[0]}' .*{cause}"):
            output(path, key)
    with pytest.raises(uf.InputError, match="'E' is a link to another file"):
        uf.read_model(path)


def test_deep_nesting_and_links_that_double_at_each_level_spoil_nothing(saved):
    path = saved({"y": Y, "g/" * 200 + "z": Y})
    with h5py.File(path, "a") as file:
        for level in range(1, 60):
            file["g/" * level + "h"] = file["g/" * level + "g"]
    assert output(path) == Y.tolist()
    with pytest.raises(uf.InputError, match="nested more than 64 deep"):
        output(path, "g." * 200 + "z")


NAN = np.nan


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int16([0, 100, -9]), {"scale_factor": 0.25, "add_offset": 20, "_FillValue": np.int16(-9)}, [20, 45, NAN]),
        (np.int16([30_000, 2, 4]), {"scale_factor": np.int16([10])}, [300_000, 20, 40]),
        (np.float32([1, -99.9, 3]), {"missing_value": -99.9}, [1, NAN, 3]),
        (np.int32([1, -1, -2]), {"missing_value": [-1, -2], "add_offset": 0.5}, [1.5, NAN, NAN]),
        (np.int8([-56, -1, 3]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [200, NAN, 3]),
        (np.int16([-1, 5, 11]), {"valid_range": np.int16([0, 10]), "scale_factor": 10.0}, [NAN, 50, NAN]),
        (np.int16([1, 5, 11]), {"valid_max": 60.0, "scale_factor": 10.0}, [10, 50, NAN]),
        (np.float32([1, 9.969209968386869e36, 3]), {"_Netcdf4Dimid": 0}, [1, NAN, 3]),
        (np.int16([1, -32767, 3]), {}, [1, -32767, 3]),
    ],
)
def test_fill_values_are_missing_and_packed_values_are_unpacked(saved, stored, attributes, expected):
    np.testing.assert_array_equal(output(saved({"y": stored}, {"y": attributes})), expected)


def test_a_fill_value_in_an_input_and_an_unfit_scale_are_refused(saved):
    path = saved({"u": [1, -9, 3], "y": [1, 2, 3]}, {"u": {"_FillValue": -9}, "y": {"scale_factor": "a tenth"}})
    with pytest.raises(uf.InputError, match="scale_factor = 'a tenth', which is no number"):
        output(path)
    with pytest.raises(uf.InputError, match=r"Row 2, .* input cannot be missing"):
        uf.read_data(saved({"u": [1, -9, 3], "y": [1, 2, 3]}, {"u": {"_FillValue": -9}}), inputs="u", outputs="y")


def test_a_netcdf_variable_that_ends_early_is_missing_from_there(saved):
    path = saved({"t": np.arange(4.0)}, {"/": {"_NCProperties": "version=2"}})
    with h5py.File(path, "a") as file:
        file["t"].make_scale()
        file.create_dataset("y", data=[1, 2, 3], maxshape=(None,)).dims[0].attach_scale(file["t"])
    np.testing.assert_array_equal(output(path, time="t"), [1, 2, 3, NAN])


@pytest.mark.parametrize(
    "strings",
    [list, lambda texts: np.char.encode(texts), lambda texts: np.char.encode(texts).view("S1").reshape(len(texts), -1)],
)
def test_strings_of_each_kind_are_names_and_time_stamps(saved, strings):
    model = saved({"A": np.eye(2), "C": [[1, 0]], "state_names": strings(["Höhe", "flow"]), "output_names": "level"})
    assert (uf.read_model(model).state_names, uf.read_model(model).output_names) == (("Höhe", "flow"), ("level",))
    path = saved({"y": Y, "t": strings([f"10:00:{2 * k:02}" for k in range(12)])})
    assert uf.read_data(path, outputs="y", time="t").dt == 2


def test_the_fields_of_a_table_are_variables(saved):
    table = np.zeros(12, [("t", h5py.string_dtype()), ("imu", [("y", float), ("acc", float, 3)])])
    table["t"], table["imu"]["y"], table["imu"]["acc"][:, 1] = [f"10:00:{k:02}" for k in range(12)], Y, U
    data = uf.read_data(saved({"log": table}), inputs="acc(2)", outputs="log.imu.y", time="t")
    assert (data.u[:, 0].tolist(), data.y[:, 0].tolist(), data.dt) == (U.tolist(), Y.tolist(), 1)


class Runs:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


def pickled(value):
    return np.bytes_(pickle.dumps(value, 0))


def fixed_frame(key):
    """As `to_hdf` lays out the columns n, pump.u, note and y (V), under an index t."""
    items = {"axis0": np.bytes_(["n", "pump.u", "note", "y (V)"]), "axis1": NANOSECONDS}
    items |= {"block0_items": np.bytes_(["pump.u", "y (V)"]), "block0_values": np.c_[U, Y]}
    items |= {"block1_items": np.bytes_(["n"]), "block1_values": np.arange(12)[:, None]}
    items |= {"block2_items": np.bytes_(["note"]), "block2_values": np.empty(1, h5py.vlen_dtype("u1"))}
    items["block2_values"][0] = np.frombuffer(pickle.dumps(Runs()), "u1")
    attributes = {"": {"pandas_type": "frame", "nblocks": 3}, "axis1": {"kind": "datetime64", "name": "t"}}
    attributes |= {"block0_values": {"transposed": 1}, "axis0": {"name": pickled(None)}}
    return [{f"{key}/{name}": value for name, value in part.items()} for part in (items, attributes)]


def table_frame(key):
    """The same with format="table" and n as a data column."""
    table = np.zeros(12, [("index", "i8"), ("values_block_0", float, 2), ("values_block_1", "S2", (1,)), ("n", "i8")])
    table["index"], table["values_block_0"], table["n"] = NANOSECONDS // 1000, np.c_[U, Y], range(12)
    names = {"values_block_0": ["pump.u", "y (V)"], "values_block_1": ["note"], "n": ["n"]}
    kinds = {f"{field}_kind": pickled(own) for field, own in names.items()} | {"index_kind": "datetime64[us]"}
    frame = {"pandas_type": "frame_table", "non_index_axes": pickled([(1, ["n", "pump.u", "note", "y (V)"])])}
    frame["info"] = pickled({"index": {"freq": Runs(), "index_name": "t"}})
    return {f"{key}/table": table}, {key: frame, f"{key}/table": kinds}


@pytest.mark.parametrize("frame", [fixed_frame, table_frame])
@pytest.mark.parametrize("keys", [("pump.u", "Y", "t"), (2, 4, 5), ("/rig/pump.u", "rig.y", "rig.t")])
def test_a_pandas_frame_is_read_by_its_columns_and_nothing_is_unpickled(saved, frame, keys):
    data = uf.read_data(saved(*frame("rig")), **dict(zip(("inputs", "outputs", "time"), keys, strict=True)))
    assert (data.u[:, 0].tolist(), data.y[:, 0].tolist(), data.dt) == (U.tolist(), Y.tolist(), 0.5)
    assert (data.input_names, data.output_names) == (("pump.u",), ("y (V)",))


def test_several_frames_need_their_keys_and_blocks_keep_their_names(saved):
    path = saved(*(one | other for one, other in zip(fixed_frame("a"), table_frame("b"), strict=True)))
    with pytest.raises(uf.InputError, match=r"fits the variables 'a.y \(V\)', 'b.y \(V\)'"):
        output(path)
    assert output(path, "b.y") == output(path, "a.block0_values(2)") == Y.tolist()
    with pytest.raises(uf.InputError, match=r"pandas has pickled.* to_parquet"):
        output(path, "a.note")
