"""Text as oscilloscopes, LabVIEW and serial monitors write it."""

import numpy as np
import pytest

import unfalsify as uf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

U, Y = np.random.default_rng(1).normal(size=(2, 12)).round(4).tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_text(content, encoding="utf-8")
        return uf.read_data(tmp_path / "log", **({"inputs": "pwm", "outputs": "rpm"} | options))

    return read


def lines(form, rows=range(12), step=0.5):
    return "".join(form.format(k=k, t=k * step, u=U[k], y=Y[k]) + "\n" for k in rows)


def assert_whole(data, dt=None):
    assert (data.u.ravel().tolist(), data.y.ravel().tolist(), data.dt) == (U, Y, pytest.approx(dt))


SCOPE = "x-axis,1,2\nsecond,Volt,Volt\n" + lines("{t:+E},{u:+E},{y:+E}")


@pytest.mark.parametrize("time", [None, "x-axis"])
@pytest.mark.parametrize("unit", ["second", "Unit"])
def test_a_channel_named_by_a_number_is_ambiguous(read, time, unit):
    with pytest.raises(uf.InputError, match="Write name:1 for that one, or number:1"):
        read(SCOPE.replace("second", unit), inputs="1", outputs="2", time=time)


@pytest.mark.parametrize("keys", [("name:1", "name:2"), ("number:2", "number:3"), (2, 3), ("2", "3")])
def test_either_meaning_of_a_number_can_be_given(read, keys):
    data = read(SCOPE, inputs=keys[0], outputs=keys[1], time="number:1")
    assert_whole(data, 0.5)
    assert data.output_names == ("2",)


@pytest.mark.parametrize(
    "top",
    [
        "X,pwm,rpm,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,2.0e-05,",
        "Sample Interval,2e-05\nk,pwm,rpm",
        "# Sample rate: 50 kHz\nk,pwm,rpm",
        "Sampling period (us),20\nindex,pwm,rpm",
        "sample,pwm,rpm,t0 = -0.1s,tInc = 2e-05s",
    ],
)
@pytest.mark.parametrize("time", [None, 1])
def test_a_stated_increment_turns_a_count_into_seconds(read, top, time):
    assert_whole(read(top + "\n" + lines("{k},{u},{y}"), time=time), 2e-5)


@pytest.mark.parametrize(
    "top", ["Sample interval,10\nk,pwm,rpm", "Frequency: 50 Hz\nk,pwm,rpm", "Sample rate: 50 Hz\nTime (s),pwm,rpm"]
)
def test_a_count_keeps_its_unit_without_a_clear_statement(read, top):
    assert_whole(read(top + "\n" + lines("{k},{u},{y}"), time=1), 1)
    assert_whole(read(top + "\n" + lines("{k},{u},{y}")), None)


def labview(x_columns, segments=(range(12),), restarts=False, step=0.5):
    text = f"LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nX_Columns\t{x_columns}\n***End_of_Header***\t\n"
    between = "\t\t" if x_columns == "Multi" else "\t"
    for rows in segments:
        origin = rows[0] * step * restarts
        tags = {"Samples": len(rows), "Date": "2024/01/05", "Time": f"10:00:{origin:012.9f}", "Y_Unit_Label": "V"}
        tags |= {"X0": f"{rows[0] * step - origin:.16E}", "Delta_X": f"{step:.6f}"}
        text += "\t\nChannels\t2\t\t\n" + "".join(f"{tag}\t{one}{between}{one}\t\n" for tag, one in tags.items())
        text += "***Start_Special***\n7\t7\t7\n***End_Special***\n***End_of_Header***\t\t\n"
        text += "X_Value\tpwm\t" + "X_Value\t" * (x_columns == "Multi") + "rpm\tComment\n"
        for k in rows:
            t = "" if x_columns == "No" else f"{k * step - origin:.6f}"
            text += f"{t}\t{U[k]}\t" + f"{t}\t" * (x_columns == "Multi") + f"{Y[k]}" + "\tvalve open" * (k == 1) + "\n"
    return text


THIRDS = (range(4), range(4, 8), range(8, 12))


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("spelling", [{}, {".": ","}, {"\t": ","}])
@pytest.mark.parametrize(
    "layout", [{}, {"segments": THIRDS}, {"segments": THIRDS, "restarts": True}, {"segments": [[k] for k in range(12)]}]
)
def test_labview_is_read_in_every_layout(read, x_columns, spelling, layout):
    text = labview(x_columns, **layout).translate(str.maketrans(spelling))
    assert_whole(read(text, time="X_Value"), 0.5)
    assert_whole(read(text), 0.5 if layout or x_columns == "No" else None)


@pytest.mark.parametrize("names", ["", "X_Value\n"])
def test_labview_channels_need_no_names(read, names):
    assert_whole(read(labview("No", THIRDS).replace("X_Value\tpwm\trpm\tComment\n", names), inputs=2, outputs=3), 0.5)


def test_the_starts_of_segments_correct_a_rounded_delta_x(read):
    assert read(labview("No", THIRDS, step=1 / 1024)).dt == pytest.approx(1 / 1024, rel=2e-4)


@pytest.mark.parametrize("x_columns", ["No", "One"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_pause_between_labview_segments_is_a_gap(read, x_columns, restarts):
    text = labview(x_columns, THIRDS[::2], restarts)
    with pytest.raises(uf.InputError, match="has a gap"):
        read(text)
    np.testing.assert_array_equal(read(text, resample="auto").y[:, 0], [*Y[:4], *[np.nan] * 4, *Y[8:]])


def test_labview_channels_at_different_rates_keep_their_own_times(read):
    head = labview("Multi").partition("Comment\n")[0] + "Comment\n"
    rows = "".join(f"{k / 2}\t{U[k]}" + (f"\t{k}.0\t{Y[2 * k]}\n" if k < 6 else "\t\t\n") for k in range(12))
    data = read(head + rows)
    np.testing.assert_array_equal(data.y[:, 0], np.where(np.arange(12) % 2, np.nan, Y))
    assert data.dt == 0.5


def test_text_among_labview_samples_is_refused(read):
    with pytest.raises(uf.InputError, match="holds 'overflow' among the samples"):
        read(labview("No").replace(f"\t{U[5]}\t{Y[5]}", "overflow"))


LABELLED = [
    "pwm:{u},rpm:{y}",
    "pwm:{u} rpm:{y}",
    "pwm:{u}\trpm:{y}\t",
    "pwm: {u}, rpm: {y}",
    "pwm: {u} rpm: {y}",
    "pwm = {u} ; rpm = {y}",
    "PWM={u}% RPM={y}rpm",
    "pwm: {u} V rpm: {y} rad/s",
    "mode:auto,pwm:{u},acc:1,2,3,rpm:{y}",
    "pwm {u} rpm {y}",
    "pwm,{u},rpm,{y}",
    "[INFO] pwm={u} rpm={y}",
    "pwm:{u}\nrpm:{y}",
    ">pwm:{u}\n>rpm:{y}",
    '{{"pwm": {u}, "rpm": {y}}}',
]


@pytest.mark.parametrize("form", LABELLED)
@pytest.mark.parametrize("top", ["", "Booting v1.2\nBaud: 9600\n", "m:0.25\n"])
def test_labels_name_the_columns_of_a_serial_log(read, form, top):
    assert_whole(read(top + lines(form)))


def test_a_label_in_another_case_loses_no_sample(read):
    assert_whole(read(lines("pwm:{u},rpm:{y}").replace("pwm", "PWM", 1).replace("rpm", "Rpm", 1)))


def test_labelled_lines_may_be_quoted_whole(read):
    assert_whole(read(lines('"pwm:{u},rpm:{y}"')))


@pytest.mark.parametrize(
    "stamp", ["12:00:{t:06.3f} -> ", "[2024-03-01 12:00:{t:06.3f}] ", "time:{t},", "{t}\t", "12:00:{t:06.3f} INFO "]
)
def test_a_labelled_line_may_have_a_time(read, stamp):
    assert_whole(read(lines(stamp + "pwm:{u},rpm:{y}"), time="time"), 0.5)


@pytest.mark.parametrize("gap", [",", ", ", "\t", ";", " "])
def test_an_arrow_ends_the_time_stamp(read, gap):
    text = lines("12:00:{t:06.3f} -> {u}" + gap + "{y}")
    assert_whole(read(text, time=1, inputs=2, outputs=3), 0.5)
    assert_whole(read(f"11:59:59.000 -> Ready\n11:59:59.900 -> pwm{gap}rpm\n{text}", time="time"), 0.5)


@pytest.mark.parametrize(
    "form", ["[12:00:{t:06.3f}] {u},{y}", "[12:00:{t:06.3f}] {u} {y}", "12:00:{t:06.3f} > {u},{y}"]
)
def test_other_terminals_mark_the_stamp_otherwise(read, form):
    assert_whole(read(lines(form), time=1, inputs=2, outputs=3), 0.5)


def test_labels_and_arrows_in_cells_of_their_own_count_as_columns(read):
    assert_whole(read(lines("pwm: {u} rpm: {y}"), inputs=2, outputs=4))
    assert_whole(read(lines("12:00:{t:06.3f} -> {u} {y}"), time=1, inputs=3, outputs=4), 0.5)
    assert_whole(read(lines("2024-03-01 12:00:{t:06.3f} -> {u} {y}"), time=2, inputs=4, outputs=5), 0.5)
    assert_whole(read("run,pwm,rpm\n" + lines("run:1,{u},{y}")))


def test_a_label_that_a_line_lacks_is_a_missing_output(read):
    data = read(lines("pwm:{u},rpm:{y}").replace(f",rpm:{Y[3]}", ""))
    np.testing.assert_array_equal(data.y[:, 0], [*Y[:3], np.nan, *Y[4:]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Rebooting", "Row 4 holds 'Rebooting' among"),
        ("pwm:1,rpm:ovf", r"Row 4, column 2 \(rpm\) holds 'ovf'"),
        ("pwm:1,rpm:2.1.7", "holds '2.1.7'"),
        ("pwm:1,rpm:3 krpm", "holds '3 krpm'"),
        ("pwm:1,rpm:2,pwm:3,rpm:4", "Row 4 holds"),
    ],
)
def test_a_garbled_serial_line_is_refused(read, line, message):
    with pytest.raises(uf.InputError, match=message):
        read(lines("pwm:{u},rpm:{y}", range(3)) + line + "\n" + lines("pwm:{u},rpm:{y}", range(4, 12)))


@pytest.mark.parametrize("gap", [",", ";", "\t"])
def test_numbers_that_fit_the_cells_of_a_stamped_line_count_those_cells(tmp_path, gap):
    path = tmp_path / "monitor.txt"
    path.write_text("".join(f"12:00:0{k}.125 -> {k}{gap}{10 + k}{gap}{20 + k}\n" for k in range(5)))
    with pytest.warns(UserWarning, match="time=1"):
        assert uf.read_data(path, outputs=[2, 3]).y[1].tolist() == [11, 21]
    assert uf.read_data(path, time=1, outputs=[2, 3]).y[1].tolist() == [1, 11]
    assert uf.read_data(path, outputs=[2, 4]).y[1].tolist() == [1, 21]


def declaring(mark, text):
    return text.replace("X_Columns", f"Decimal_Separator\t{mark}\nX_Columns")


THOUSANDTHS = [k + 1.125 for k in range(12)]


def with_three_decimals(mark):
    head = labview("One").partition("Comment\n")[0] + "Comment\n"
    rows = "".join(f"{1 + k / 2:.3f}\t1.000\t{y:.3f}\t|\n" for k, y in enumerate(THOUSANDTHS))
    return head + rows.replace(".", mark).replace("|", "2 pumps on, at 1.5 bar", 1).replace("|", "")


@pytest.mark.parametrize("mark", ".,")
def test_the_decimal_mark_of_labview_is_the_headers_whatever_a_comment_holds(read, mark):
    for text in (declaring(mark, with_three_decimals(mark)), with_three_decimals(mark)):
        data = read(text, time="X_Value")
        assert (data.y[:, 0].tolist(), data.dt) == (THOUSANDTHS, 0.5)


def test_cells_that_contradict_the_labview_header_are_not_read_as_thousands(read):
    with pytest.raises(uf.InputError, match=r"may be 1000 or 1\. Set the decimal option"):
        read(declaring(".", with_three_decimals(",")))
    assert read(declaring(".", with_three_decimals(",")), decimal=",").y[:, 0].tolist() == THOUSANDTHS


@pytest.mark.parametrize("name", ["X_Value_cmd", "X_Value 2", "X_Values", "Channels"])
def test_a_labview_channel_may_be_named_like_the_time_or_a_setting(read, name):
    assert_whole(read(labview("One").replace("rpm", name), outputs=name, time="X_Value"), 0.5)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "Rig B\n\n" + text,
        lambda text: text.replace("\t", ";"),
        lambda text: "".join('"' + line.replace("\t", '","') + '"\n' for line in text.splitlines()),
        lambda text: text.replace("Separator\tTab\n", "").replace("\t", ","),
        lambda text: text.replace("Separator", "Description\ta,b\n" * 30 + "Separator").replace("\t", ";"),
    ],
)
def test_a_labview_file_that_was_saved_again_reads_the_same(read, change):
    assert_whole(read(change(labview("No", THIRDS))), 0.5)


def test_later_labview_headers_are_no_samples_when_the_header_row_is_given(read):
    text = labview("No", THIRDS)
    row = text.splitlines().index("X_Value\tpwm\trpm\tComment") + 1
    for header in (0, row):
        assert_whole(read(text, header=header, inputs=2, outputs=3), 0.5)


def test_a_labview_name_may_hold_the_separator(read):
    text = labview("One").replace("\t", ",").replace("rpm", r"speed\2C left")
    assert read(text, outputs=["speed, left"]).output_names == ("speed, left",)


def test_a_labview_channel_that_changes_its_unit_is_refused(read):
    above, _, below = labview("One", THIRDS).rpartition("Y_Unit_Label\tV\tV")
    with pytest.raises(uf.InputError, match="rpm is in 'mV', but above it in 'V'"):
        read(above + "Y_Unit_Label\tV\tmV" + below)


PLC_SETTINGS = {"Data-Type": "REAL64", "VariableSize": 8, "NetID": "10.0.0.2.1.1", "Port": 851, "Unit": "Nm", "Bias": 0}


@pytest.mark.parametrize("gap", ";\t,")
@pytest.mark.parametrize("keys", [{}, {"inputs": 2, "outputs": 4}, {"inputs": 2, "outputs": 4, "header": 0}])
def test_the_settings_of_a_plc_scope_are_no_samples(read, gap, keys):
    top = "Name;trace\nStart;133293940795297500;11:27:59.529\n\nName;pwm;Name;rpm\n"
    top += "".join(f"{label};{value};{label};{value}\n" for label, value in PLC_SETTINGS.items())
    top = top if "header" not in keys else top.partition("\n\n")[2]
    data = read((top + "\n" + lines("{k};{u};{k};{y}") + "\nEOF\n").replace(";", gap), **keys)
    assert_whole(data)
    assert data.output_names == (None if "header" in keys else ("rpm",))


@pytest.mark.parametrize("header", ["Time,pwm,rpm\n", "Channel,pwm,rpm\n"])
@pytest.mark.parametrize(
    "settings",
    ["Gain,1,1\n", "Unit,V,V\nCoupling,DC,DC\nProbe attenuation,10,10\n", "Slot,3,4\nVertical offset (V),0,0\n"],
)
def test_rows_of_channel_settings_are_no_samples(read, header, settings):
    for keys in ({}, {"inputs": 2, "outputs": 3}):
        data = read(header + settings + lines("{t},{u},{y}"), **keys)
        assert_whole(data)
        assert data.output_names == ("rpm",)
    with pytest.raises(uf.InputError, match="among the samples"):
        read(header + lines("{t},{u},{y}") + "Gain,2,2\n" + lines("{t},{u},{y}"))


def test_an_unknown_label_above_the_samples_is_pointed_out_unless_it_recurs(read):
    with pytest.warns(UserWarning, match="Row 2 begins with 'Faktor'.* begin at row 3"):
        assert_whole(read("t,pwm,rpm\nFaktor,2,2\n" + lines("{t},{u},{y}")))
    assert_whole(read("step,pwm,rpm\n" + lines("idle,{u},{y}", range(2)) + lines("{k},{u},{y}", range(2, 12))))
