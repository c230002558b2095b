"""Subscripts, structs, cells, sparse matrices and objects in MAT-files."""

import struct

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import unfalsify as uf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TALL = np.random.default_rng(3).normal(size=(30, 4))
BLOCK = np.random.default_rng(4).normal(size=(30, 2, 3))
ARRAYS = {"tall": TALL, "wide": TALL.T, "short": TALL[:6, :2].T, "level": TALL[:, 0], "block": BLOCK}


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("wide(2,:)", TALL[:, [1]]),
        ("wide(2:3, :)", TALL[:, 1:3]),
        ("wide(:,1:3)", TALL[:3]),
        ("wide(end,11:end)", TALL[10:, [3]]),
        ("short(2,:)", TALL[:6, [1]]),
        ("tall(:,2:3)", TALL[:, 1:3]),
        ("tall(2:3)", TALL[:, 1:3]),
        ("TALL(:,[4, 1]),tall(:,end-1)", TALL[:, [3, 0, 2]]),
        ("tall(1:2:end,1)", TALL[::2, :1]),
        ("tall(1:3,:)", TALL[:3]),
        ("level(1:15)", TALL[:15, :1]),
        ("level(1,2:end)", TALL[1:, :1]),
        ("level(:)", TALL[:, :1]),
        ("level (cm)", TALL[:, :1]),
        ("block(:,:,2)", BLOCK[:, :, 1]),
    ],
)
def test_an_index_in_a_name_is_obeyed(tmp_path, key, expected):
    savemat(tmp_path / "log.mat", ARRAYS)
    np.savez(tmp_path / "log.npz", **ARRAYS)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(uf.read_data(path, outputs=key).y, expected)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("wide(5,:)", "within 1 to 4"),
        ("level(0:9)", "within 1 to 30"),
        ("level(1:n)", "may hold whole numbers"),
        ("tall(k,:)", "may hold whole numbers"),
        ("tall[:,1]", "as in MATLAB"),
        ("tall(:)", "one index for each axis"),
        ("block", r"one slice, as in block\(:,:,1\)"),
    ],
)
def test_an_index_that_cannot_be_obeyed_is_refused(tmp_path, key, message):
    savemat(tmp_path / "log.mat", ARRAYS)
    with pytest.raises(uf.InputError, match=message):
        uf.read_data(tmp_path / "log.mat", outputs=key)


def test_an_index_is_not_dropped_from_a_column_and_slices_a_nameless_array(tmp_path):
    np.savetxt(tmp_path / "log.csv", TALL[:, :2], header="level,x(1:2)", delimiter=",")
    with pytest.raises(uf.InputError, match="has an index"):
        uf.read_data(tmp_path / "log.csv", outputs="level(1:15)")
    np.testing.assert_array_equal(uf.read_data(tmp_path / "log.csv", outputs="x(1:2)").y, TALL[:, [1]])
    np.save(tmp_path / "log.npy", BLOCK)
    np.testing.assert_array_equal(uf.read_data(tmp_path / "log.npy", outputs="(:,2,:)").y, BLOCK[:, 1])


def store(group, name, value):
    """As MATLAB does in version 7.3. A list is a struct array, and a tuple is a cell array."""

    def references(values):
        pool = group.file.require_group("#refs#")
        return np.array([[store(pool, str(len(pool)), one).ref] for one in values], dtype=h5py.ref_dtype)

    if isinstance(value, dict | list):
        item, kind = group.create_group(name), "struct"
        for field in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                store(item, field, value[field])
            else:
                item[field] = references([one[field] for one in value])
    elif isinstance(value, tuple):
        item, kind = group.create_dataset(name, data=references(value)), "cell"
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.array([[ord(letter)] for letter in value], "u2")), "char"
    elif sparse.issparse(value):
        item, kind = group.create_group(name), "double"
        item.attrs["MATLAB_sparse"], item["jc"] = np.uint64(value.shape[0]), value.indptr.astype("u8")
        if value.nnz:
            item["data"], item["ir"] = value.data, value.indices.astype("u8")
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def save_73(path, variables, finish=lambda file: None):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
        finish(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_sparse_matrices_and_cells_of_names_come_from_version_73(tmp_path):
    parts = {"A": [[0.9, 0.1], [0, 0.8]], "B": [[0, 0], [0, 0]], "C": [[0, 1]], "E": [[0, 0, 3], [2, 0, 0]]}
    stored = {name: sparse.csc_matrix(np.array(part, float)) for name, part in parts.items()}
    mesh = sparse.csc_matrix((10**9, 3))  # too large to fill in, and no part of the model
    for variables in (stored, {"sys": stored}):
        model = uf.read_model(
            save_73(tmp_path / "model.mat", variables | {"state_names": ("level", "q"), "mesh": mesh})
        )
        assert {name: getattr(model, name).tolist() for name in parts} == parts
        assert model.state_names == ("level", "q")


def test_struct_arrays_and_cells_come_from_version_73(tmp_path):
    signals = [{"Name": f"s{i}", "Data": TALL[:, i], "Raw": {"Data": -TALL[:, i]}} for i in range(2)]
    path = save_73(tmp_path / "log.mat", {"rec": {"Y": signals}, "runs": (TALL, 2 * TALL)})
    data = uf.read_data(path, inputs="rec.Y(2).Data", outputs=["rec.Y(1).Raw.Data", "runs{2}(:,3)"])
    np.testing.assert_array_equal(np.c_[data.u, data.y], TALL[:, [1, 0, 2]] * [1, -1, 2])


def test_references_in_a_circle_are_refused_and_spoil_no_other_cell(tmp_path):
    def tie(file):
        file["c"][0, 0] = file["c"].ref
        file["s/y"][0, 0] = file["s"].ref

    path = save_73(tmp_path / "log.mat", {"c": (TALL, TALL), "s": [{"y": TALL}] * 2}, tie)
    np.testing.assert_array_equal(uf.read_data(path, outputs="c{2},s(2).y").y, np.c_[TALL, TALL])
    for key, message in (("c{1}", "'c' is a cell array"), ("s(1).y", "is a link to 's'")):
        with pytest.raises(uf.InputError, match=message):
            uf.read_data(path, outputs=key)


def test_odd_and_huge_variables_of_version_73_spoil_no_other(tmp_path):
    def add(file):
        file.create_dataset("huge", (2**15, 2**15), float, compression="gzip").attrs["MATLAB_class"] = "double"
        file.create_dataset("tags", data=np.full((2, 4, 3), ord("a"), "u2")).attrs["MATLAB_class"] = "char"
        file.create_dataset("lost", (2, 1), h5py.ref_dtype).attrs["MATLAB_class"] = "cell"
        file.create_group("mesh").attrs["MATLAB_sparse"] = 3

    path = save_73(tmp_path / "log.mat", {"y": TALL, "A": 0.5, "C": 1.0}, add)
    np.testing.assert_array_equal(uf.read_data(path, outputs="y").y, TALL)
    assert uf.read_model(path).A.tolist() == [[0.5]]
    for key, message in (("huge", "'huge' would expand"), ("lost", "'lost' cannot be read"), ("mesh", "'mesh' cannot")):
        with pytest.raises(uf.InputError, match=message):
            uf.read_data(path, outputs=key)


def test_one_of_very_many_cells_is_read_when_it_is_named(tmp_path):
    def add(file):
        references = np.full((1001, 1), file["y"].ref, h5py.ref_dtype)
        references[-1] = file["z"].ref
        file.create_dataset("runs", data=references).attrs["MATLAB_class"] = "cell"

    path = save_73(tmp_path / "log.mat", {"y": TALL, "z": -TALL}, add)
    np.testing.assert_array_equal(uf.read_data(path, outputs="runs{1001}").y, -TALL)


def test_structs_are_counted_down_the_columns(tmp_path):
    structs = np.empty((2, 2), dtype=[("y", object)])
    for index, place in enumerate([(0, 0), (1, 0), (0, 1), (1, 1)]):
        structs["y"][place] = TALL[:, index]
    savemat(tmp_path / "log.mat", {"s": structs})
    np.testing.assert_array_equal(uf.read_data(tmp_path / "log.mat", outputs="s(2).y").y, TALL[:, [1]])


def test_each_of_several_objects_is_named_with_its_export(tmp_path):
    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    path = tmp_path / "log.mat"
    savemat(path, {"y": TALL})
    content = plain = path.read_bytes()
    for names in ((b"fit", b"MCOS", b"timetable"), (b"test", b"MCOS", b"iddata")):
        opaque = element(6, struct.pack("=II", 17, 0)) + b"".join(element(1, name) for name in names)
        content += element(14, opaque + plain[128:])
    path.write_bytes(content)
    np.testing.assert_array_equal(uf.read_data(path, outputs="y").y, TALL)
    for key, message in (("fit", "'fit' is a MATLAB object.* writetimetable"), ("test.OutputData", "'test' .*Ts")):
        with pytest.raises(uf.InputError, match=message):
            uf.read_data(path, outputs=key)
