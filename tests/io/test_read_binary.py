"""Logs in spreadsheets, Parquet and array files."""

import pickle
import struct
import zipfile
from datetime import datetime, time, timedelta

import h5py
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from scipy import sparse
from scipy.io import savemat

import unfalsify as uf

T = np.arange(12) / 2
U, Y = np.random.default_rng(0).normal(size=(2, 12)).round(6)
ROWS = np.column_stack([T, U, Y]).tolist()


def assert_whole(path, **options):
    data = uf.read_data(path, **({"inputs": "u", "outputs": "y", "time": "t"} | options))
    assert (data.u.ravel().tolist(), data.y.ravel().tolist(), data.dt) == (U.tolist(), Y.tolist(), 0.5)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path / "log.xlsx")
    return path / "log.xlsx"


@pytest.mark.parametrize(
    "rows",
    [
        [["t", "u", "y"], *ROWS],
        [["Step test"], [datetime(2024, 3, 4)], [], ["T", "U", "Y"], ["s", "V", "K"], *ROWS, [], ["Mean", 0.1, 0.2]],
        [[], [None, "t", "u", "y"], *([None, *row] for row in ROWS)],
        [["t", "u", "y"], *([str(value).replace(".", ",") for value in row] for row in ROWS)],
        [["t", "u", "y"], *([datetime(2024, 3, 4) + timedelta(seconds=t), u, y] for t, u, y in ROWS)],
        [["t", "u", "y"], *([time(9, 0, int(t), int(t % 1 * 1e6)), u, y] for t, u, y in ROWS)],
        [["t", "u", "y"], *([timedelta(seconds=86_398 + t), u, y] for t, u, y in ROWS)],
    ],
)
def test_a_sheet_reads_as_people_lay_it_out(tmp_path, rows):
    assert_whole(workbook(tmp_path, Notes=[["Rig", 4], ["Gain", 2]], Log=rows, Empty=[]))


def test_two_sheets_that_fit_need_the_sheet_option(tmp_path):
    path = workbook(tmp_path, First=[["t", "u", "y"], *ROWS[:5]], Second=[["t", "u", "y"], *ROWS])
    with pytest.raises(uf.InputError, match="'First', 'Second' all have these columns"):
        assert_whole(path)
    assert_whole(path, sheet="second")
    assert_whole(path, sheet=2)


def test_a_faulty_sheet_is_not_passed_over_for_another(tmp_path):
    path = workbook(tmp_path, Good=[["t", "u", "y"], *ROWS], Bad=[["t", "u", "y"], *ROWS[:3], ["stop"], *ROWS[3:6]])
    with pytest.raises(uf.InputError, match="'Good', 'Bad' all have these columns"):
        assert_whole(path)


@pytest.mark.parametrize(("cell", "message"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "no saved value"), ("oops", "oops")])
def test_a_cell_with_no_number_is_not_taken_as_missing(tmp_path, cell, message):
    path = workbook(tmp_path, Log=[["t", "u", "y"], *ROWS[:3], [1.5, 0, cell], *ROWS[4:]])
    with pytest.raises(uf.InputError, match=rf"Sheet 'Log', row 5, column 3 \(y\) holds .*{message}"):
        assert_whole(path)


def test_a_formula_gives_its_saved_value(tmp_path):
    path = workbook(tmp_path, Log=[["t", "u", "y"], [0, U[0], "=1+1"], *ROWS[1:]])
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as after:
        for name in before.namelist():
            content = before.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            after.writestr(name, content.replace(b"<v></v>", f"<v>{Y[0]}</v>".encode()))
    assert_whole(tmp_path / "saved.xlsx")


def test_an_opendocument_sheet_is_read(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"></table:table-cell>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ["tuy", *ROWS])
    with zipfile.ZipFile(tmp_path / "log.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Log">{rows}</table:table>')
    assert_whole(tmp_path / "log.ods")


@pytest.mark.parametrize(
    "stamps",
    [
        T,
        pyarrow.array((T * 1000).astype(int), pyarrow.timestamp("ms", "UTC")),
        pyarrow.array((T * 1000).astype(int), pyarrow.duration("ms")),
        [str(t) for t in T],
    ],
)
def test_parquet_takes_numbers_dates_and_durations_as_time(tmp_path, stamps):
    pyarrow.parquet.write_table(pyarrow.table({"t": stamps, "U (V)": U, "y": Y}), tmp_path / "log.parquet")
    assert_whole(tmp_path / "log.parquet")


def test_a_parquet_null_is_a_missing_value_and_a_flag_is_a_number(tmp_path):
    pyarrow.parquet.write_table(pyarrow.table({"u": [True, False, True], "y": [1, None, 3]}), tmp_path / "log")
    data = uf.read_data(tmp_path / "log", inputs=1, outputs=2)
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), [[1, 1], [0, np.nan], [1, 3]])


def save_hdf5_mat(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "log.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "rows.mat": savemat,
    "columns.mat": lambda path, variables: savemat(path, variables, oned_as="column", do_compression=True),
    "version4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "struct.mat": lambda path, variables: savemat(path, {"log": variables}),
    "version73.mat": save_hdf5_mat,
}


@pytest.mark.parametrize("name", SAVERS)
def test_variables_go_by_name(tmp_path, name):
    SAVERS[name](tmp_path / name, {"t": T, "U": U, "y": Y, "gain": 2.0})
    assert_whole(tmp_path / name)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("matrix", [np.array(ROWS), np.array(ROWS).T])
def test_the_columns_of_a_matrix_go_by_number(tmp_path, name, matrix):
    SAVERS[name](tmp_path / name, {"m": matrix, "gain": 2.0})
    assert_whole(tmp_path / name, time=1, inputs="m(2)", outputs="m(:,3)")
    np.testing.assert_array_equal(uf.read_data(tmp_path / name, outputs="m").y, ROWS)


def test_npy_goes_by_number_or_by_field(tmp_path):
    np.save(tmp_path / "plain.npy", ROWS)
    np.save(tmp_path / "fields.npy", np.rec.fromarrays([T, U, Y], names="t,u,y"))
    assert_whole(tmp_path / "fields.npy")
    for name in ("plain.npy", "fields.npy"):
        assert_whole(tmp_path / name, time=1, inputs=2, outputs=3)


def test_a_scalar_named_ts_is_the_sample_time(tmp_path):
    savemat(tmp_path / "log.mat", {"u": U, "y": Y, "Ts": 0.5})
    assert_whole(tmp_path / "log.mat", time=None)


@pytest.mark.parametrize(
    ("variables", "outputs", "message"),
    [
        ({"y": Y[:5]}, "y", "u has 12 samples, but y has 5"),
        ({"y": Y + 1j}, "y", "real numbers"),
        ({"y": np.ones((12, 2, 2))}, "y", r"shape \(12, 2, 2\)"),
        ({"y": Y}, 2, "Give names"),
        ({"y": Y}, "z", "The variables are 'u', 'y'"),
        ({"y": np.where(T == 1, np.inf, Y)}, "y", r"Row 3, column 1 \(y\) .* not finite"),
    ],
)
def test_an_unfit_variable_is_refused(tmp_path, variables, outputs, message):
    np.savez(tmp_path / "log.npz", u=U, **variables)
    with pytest.raises(uf.InputError, match=message):
        uf.read_data(tmp_path / "log.npz", inputs="u", outputs=outputs)


def test_a_matlab_object_is_refused_by_name_and_spoils_no_other_variable(tmp_path):
    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    path = tmp_path / "log.mat"
    savemat(path, {"handle": 1.0})
    handle = path.read_bytes()[128:]
    savemat(path, {"t": T, "u": U, "y": Y})
    flags = element(6, struct.pack("=II", 17, 0))  # the class of opaque objects
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    path.write_bytes(path.read_bytes() + element(14, flags + names + handle))
    assert_whole(path)
    with pytest.raises(uf.InputError, match="'sys' is a MATLAB object"):
        uf.read_data(path, outputs="sys")
    with pytest.raises(uf.InputError, match="ssdata"):
        uf.read_model(path)


class LeavesATrace:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([LeavesATrace(tmp_path / "trace")] * 2)
    np.save(tmp_path / "log.npy", objects)
    np.savez(tmp_path / "log.npz", y=objects, A=objects)
    (tmp_path / "log.pkl").write_bytes(pickle.dumps(objects))
    for name, outputs in (("log.npy", 1), ("log.npz", "y"), ("log.pkl", 1)):
        with pytest.raises(uf.InputError, match="pickle"):
            uf.read_data(tmp_path / name, outputs=outputs)
    with pytest.raises(uf.InputError, match="pickle"):
        uf.read_model(tmp_path / "log.npz")
    assert not (tmp_path / "trace").exists()


def test_a_file_that_was_cut_short_is_refused(tmp_path):
    workbook(tmp_path, Log=[["t", "u", "y"], *ROWS])
    pyarrow.parquet.write_table(pyarrow.table({"y": Y}), tmp_path / "log.parquet")
    for name, save in SAVERS.items():
        save(tmp_path / name, {"y": Y})
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(uf.InputError, match="cannot be read as"):
            uf.read_data(path, outputs="y")


def test_no_damaged_byte_of_a_mat_file_crashes_the_reader(tmp_path):
    path = tmp_path / "log.mat"
    extras = {
        "s": {"a": 1.0, "b": "text"},
        "c": np.array([1, "x"], dtype=object),
        "z": 1j,
        "m": sparse.eye(2, format="csc"),
    }
    savemat(path, {"y": np.arange(3.0), **extras})
    whole, refused = path.read_bytes(), 0
    assert uf.read_data(path, outputs="y").y.ravel().tolist() == [0, 1, 2]
    for place in range(128, len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ (0x48 if place % 4 < 2 else 0x01)]) + whole[place + 1 :])
        try:
            uf.read_data(path, outputs="y")
        except uf.InputError:
            refused += 1
    assert refused > 100
