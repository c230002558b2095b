"""Every reader keeps the unit that a file states for a column."""

import asammdf
import h5py
import nptdms
import numpy as np
import openpyxl
import pyarrow.parquet
import pytest
from scipy.io import savemat

import unfalsify as uf
from unfalsify.io.logs import reader

U, Y = np.random.default_rng(7).normal(size=(2, 12)).round(4)
T = np.arange(12) / 2


@pytest.fixture
def units(monkeypatch):
    """Those of the columns from which the record is built."""

    def units(path, **options):
        logs, as_record = [], reader.as_record
        with monkeypatch.context() as patch:
            patch.setattr(reader, "as_record", lambda log, given: logs.append(log) or as_record(log, given))
            uf.read_data(path, **({"inputs": "u", "outputs": "y"} | options))
        return [column.unit for column in logs[0].inputs + logs[0].outputs]

    return units


def rows(form):
    return "".join(form.format(t=t, u=u, y=y) + "\n" for t, u, y in zip(T, U, Y, strict=True))


BODY = rows("{t},{u},{y}")
LABVIEW = "LabVIEW Measurement,\nSeparator,Comma\n***End_of_Header***\nY_Unit_Label,V,m/s\n***End_of_Header***\n"


@pytest.mark.parametrize(
    "text",
    [
        "t (s),u (V),y [m/s]\n" + BODY,
        "t,u / V,y [m/s](Hourly)\n" + BODY,
        "t,u,y\ns,V,m/s\n" + BODY,
        "t,u,y\n[s],(V),[m/s]\n" + BODY,
        "t,u,y\n,V,m/s\n" + BODY,
        "# t,u,y\n# s,V,m/s\n" + BODY,
        "t,u (left),y (right)\ns,V,m/s\n" + BODY,
        "t,u,y\nelapsed time,drive voltage,belt speed\ns,V,m/s\nSmp,Avg,Avg\n" + BODY,
        "Unit,V,m/s\nCoupling,DC,DC\nTime,u,y\n" + BODY,
        "Name,u,Name,y\nType,REAL,Type,REAL\nUnit,V,Unit,m/s\n" + rows("{t},{u},{t},{y}"),
        rows("u: {u} V, y: {y} m/s"),
        LABVIEW + "X_Value,u,y\n" + BODY,
        "tag,time,value,unit\n" + rows("u,{t},{u},V\ny,{t},{y},m/s"),
        "tag,time,value\n" + rows("u (V),{t},{u}\ny [m/s],{t},{y}"),
    ],
)
def test_text_states_units_in_names_rows_or_columns(units, tmp_path, text):
    (tmp_path / "log").write_text(text)
    assert units(tmp_path / "log") == ["V", "m/s"]


@pytest.mark.parametrize(
    "top",
    ["t,u,y", "t,der(x),V(out)", "t,x(1),x[2]", "t,u,y\nelapsed time,drive voltage,belt speed", "t,u,y\nType,INT,INT"],
)
def test_an_index_a_function_or_a_description_is_no_unit(units, tmp_path, top):
    (tmp_path / "log").write_text(f"{top}\n{BODY}")
    assert units(tmp_path / "log", inputs=2, outputs=3, header=1) == ["", ""]


def test_a_tag_that_changes_its_unit_is_refused(tmp_path):
    (tmp_path / "log").write_text("tag,time,value,unit\n" + rows("y,{t},{y},V") + "y,6,1.5,mV\n")
    with pytest.raises(uf.InputError, match=r"Row 14, .* gives y in 'mV', but the rows above in 'V'"):
        uf.read_data(tmp_path / "log", outputs="y")


def test_binary_files_state_units_in_their_own_ways(units, tmp_path):
    signals = {"u": (U, "V"), "y": (Y, "°C")}
    book = openpyxl.Workbook()
    for row in [["u", "y"], ["V", "°C"], *zip(U, Y, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    fields = [pyarrow.field(name, pyarrow.float64(), metadata={"unit": unit}) for name, (_, unit) in signals.items()]
    pyarrow.parquet.write_table(pyarrow.table([U, Y], pyarrow.schema(fields)), tmp_path / "log.parquet")
    with h5py.File(tmp_path / "log.h5", "w") as file, nptdms.TdmsWriter(tmp_path / "log.tdms") as writer:
        for name, (values, unit) in signals.items():
            file.create_dataset(name, data=values).attrs["units"] = np.bytes_(unit.encode())
            writer.write_segment([nptdms.ChannelObject("rig", name, values, {"unit_string": unit})])
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(values, T, unit, name) for name, (values, unit) in signals.items()])
        file.save(tmp_path / "log.mf4")
    result = {"Aclass": ["Atrajectory", "1.1", " ", "binNormal"], "name": ["time", "u", "y"], "data_2": np.c_[T, U, Y]}
    result |= {"dataInfo": [[0, 1], [2, 2], [2, 3]], "description": ["Time [s]", "Drive [V]", "Oven [°C|K]"]}
    savemat(tmp_path / "result.mat", result)
    for path in tmp_path.iterdir():
        assert units(path) == ["V", "°C"], path.name
    savemat(tmp_path / "log.mat", {name: {"Data": values, "Unit": unit} for name, (values, unit) in signals.items()})
    assert units(tmp_path / "log.mat", inputs="u.Data(1:9)", outputs="y.Data(1:9)") == ["V", "°C"]
