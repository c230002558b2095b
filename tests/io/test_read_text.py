"""Delimited text, as people and programs save it."""

import gzip

import numpy as np
import pytest

import unfalsify as uf

U = [0.5, -1.25, 2.0, 0.0, 1.5, 3.75]
Y = [1020.5, 1021.25, 998.0, 1003.125, 1010.0, 1015.5]
ROWS = [f"{k},{u},{y}" for k, (u, y) in enumerate(zip(U, Y, strict=True))]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "t,u,y\n" + BODY


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return uf.read_data(path, **({"inputs": "u", "outputs": "y"} | options))

    return read


def each_row(form, header="t,u,y"):
    return "\n".join([header, *(form.format(k=k, u=u, y=y) for k, (u, y) in enumerate(zip(U, Y, strict=True)))])


def with_row(index, row):
    return "\n".join(["t,u,y", *ROWS[:index], row, *ROWS[index + 1 :]])


def assert_whole(data):
    assert (data.u.ravel().tolist(), data.y.ravel().tolist()) == (U, Y)


SAVED = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "double spacing": CLEAN.replace("\n", "\n\n"),
    "end-of-file mark": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ", " ; ", ",\t")},
    **{f"decimal comma {mark!r}": CLEAN.replace(",", mark).replace(".", ",") for mark in ";\t "},
    "quoted decimal comma": each_row('{k},"{u}","{y}"').replace(".", ","),
    "thousands": each_row('{k},{u},"{y:,.3f}"'),
    "thousands with points": each_row("{k};{u};{y:,.3f}", "t;u;y").translate(str.maketrans(",.", ".,")),
    "thousands with spaces": each_row("{k};{u};{y:,.3f}", "t;u;y").replace(",", "\u202f"),
    "fortran": each_row("{k},{u:.6E},{y:.6E}").replace("E", "D"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "negative in brackets": CLEAN.replace("-1.25", "(1.25)"),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "some trailing delimiters": with_row(2, ROWS[2] + ",,"),
    "titles": "Step test, rig B\nDate:,2024-03-04\nRate,10\n2024-03-04\n\n" + CLEAN,
    "padded titles": "Step test,,\n2024-03-04,,\n,,\n" + CLEAN,
    "units": "t,u,y\ns,V,1/min\n" + BODY,
    "units in names": "t (s),U [V],Y / hPa\n" + BODY,
    "rule": "t u y\n--- --- ---\n" + BODY.replace(",", " "),
    "markdown": each_row("| {k} | {u} | {y} |", "| t | u | y |\n|---|---|---|"),
    "comments": "# made by a logger, v2\n" + with_row(2, "# 9,9,9\n% pause\n// on\n" + ROWS[2] + " # odd"),
    "header in a comment": "# t,u,y\n" + BODY,
    "commas in a comment above spaces": "# t, u, y\n" + BODY.replace(",", " "),
    "empty rows": with_row(3, "\n,,\n \n" + ROWS[3]) + "\n,,\n",
    "footer": CLEAN + "\nTotal,6.5,6068\nEnd of log\n",
    "notes": each_row('{k},{u},{y},"open, then\nshut"', "t,u,y,note"),
    "one note": with_row(1, ROWS[1] + ",door open"),
    "rows quoted whole": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "tabs that align": CLEAN.replace(",", "\t").replace("0\t1", "0\t\t1"),
    "inch mark": '3" pipe\n' + CLEAN,
    "names of several words": each_row("{k:8}{u:12}{y:12}", "Run time (s)   u   y (deg C)"),
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_in_another_way_a_log_reads_the_same(read, name):
    assert_whole(read(SAVED[name]))


@pytest.mark.parametrize("name", sorted(set(SAVED) - {"markdown"}))
def test_numbers_find_the_same_columns_as_names(read, name):
    assert_whole(read(SAVED[name], inputs=2, outputs="3"))


@pytest.mark.parametrize("top", ["", "Step test\n", "Step test, rig B\n", "Rate: 10\n", "# one\n\n", "Rate,10\n"])
def test_without_a_header_no_sample_is_lost(read, top):
    assert_whole(read(top + BODY, inputs=2, outputs=3))


@pytest.mark.parametrize(
    "content",
    [
        each_row("{k},{u},{y}", ",u,y"),
        each_row('"{k}" {u} {y}', '"u" "y"'),
        each_row("run a,{u},{y}", "label,u,y") + "\nMean,1,2",
        each_row("{k} {u} {y}", "y against u over time\nt u y"),
        each_row("max,{u},{y}", "mode,u,y"),
        "Samples,Channels,Rate\n6,3,10\n\n" + CLEAN,
        "# t u y\n" + BODY,
        each_row("{y},2024-03-04,{u}", "Y,day,U"),
    ],
)
def test_names_find_their_columns_beside_labels_and_titles(read, content):
    assert_whole(read(content))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Température", "cp1252"), ("Température", "mac_roman"), ("Höhe", "cp850"), ("Ток", "cp1251"), ("温度", "cp932")],
)
def test_a_name_is_found_in_a_legacy_code_page(read, name, encoding):
    data = read(f"t,u,{name}\n{BODY}".encode(encoding), outputs=name.upper())
    assert data.output_names == (name,)


def test_names_come_from_the_header_and_not_from_the_units(read):
    data = read("Log\nTime,Heater,Sensor\ns,W,degC\n" + BODY, inputs=2, outputs=3)
    assert (data.input_names, data.output_names) == (("Heater",), ("Sensor",))


def test_an_exact_name_wins_over_another_letter_case(read):
    assert_whole(read("t,u,T\n" + BODY, outputs="T"))


def test_columns_come_in_the_order_asked_for(read):
    data = read('t,"u (a, b)",y\n' + BODY, inputs=None, outputs="y, u (a, b),1")
    assert data.y.T.tolist() == [Y, U, list(range(6))]


@pytest.mark.parametrize("mark", ["", " ", "NaN", "NA", "#N/A", "null"])
@pytest.mark.parametrize("index", [0, 3, 5])
def test_an_empty_output_is_a_missing_value(read, mark, index):
    expected = np.where(np.arange(6) == index, np.nan, Y)
    content = with_row(index, f"{index},{U[index]},{mark}")
    np.testing.assert_array_equal(read(content).y[:, 0], expected)
    np.testing.assert_array_equal(read(content.partition("\n")[2], inputs=2, outputs=3).y[:, 0], expected)


def test_columns_may_end_above_the_others(read):
    assert_whole(read(CLEAN + "6,,\n7,,\n"))


@pytest.mark.parametrize(
    ("content", "options"),
    [("y\n1,5\n2,25\n3\n", {}), ("1,5\n2,25\n3\n", {"decimal": ","}), ("1.5\n2.25\n3\n", {}), ("y\n1.5\n2.25\n3", {})],
)
def test_one_column_is_read_with_either_decimal_mark(read, content, options):
    assert read(content, inputs=None, outputs=1, **options).y.ravel().tolist() == [1.5, 2.25, 3]


@pytest.mark.parametrize(("decimal", "expected"), [(".", [1234, 2345]), (",", [1.234, 2.345])])
def test_the_decimal_option_settles_an_ambiguous_number(read, decimal, expected):
    assert read("u;y\n1;1,234\n2;2,345\n", decimal=decimal).y.ravel().tolist() == expected


@pytest.mark.parametrize(("header", "length"), [(0, 7), (1, 6)])
def test_the_header_option_settles_a_row_of_column_numbers(read, header, length):
    assert len(read("0,1,2\n" + BODY, inputs=2, outputs=3, header=header)) == length


ONE_OUTPUT = {"inputs": None, "outputs": 1}
NUMBERED = {"inputs": 2, "outputs": 3}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_row(2, "2,,998"), {}, r"Row 4, column 2 \(u\) has no value"),
        (with_row(2, "2,2,oops"), {}, r"Row 4, column 3 \(y\) holds 'oops'"),
        (with_row(5, "5,2,oops"), {}, r"Row 7, column 3 \(y\) holds 'oops'"),
        (with_row(0, "ERR,ERR,ERR"), {}, r"Row 2, column 2 \(u\) holds 'ERR'"),
        (with_row(2, "2,2,1_000"), {}, "Row 4, column 3"),
        (with_row(2, "2,2,50%"), {}, "Row 4, column 3"),
        (with_row(2, "2,2,-"), {}, "Row 4, column 3"),
        (with_row(2, "2,2,1e999"), {}, "Row 4, column 3 .* not finite"),
        (with_row(2, "pump restarted"), {}, "Row 4, column 1 holds 'pump restarted'"),
        (CLEAN + CLEAN, {}, "Row 8, column 1 holds 't'"),
        (with_row(2, "2,998"), {}, "Row 4 ends at column 2"),
        (with_row(2, "2,2,5,998"), {}, "Row 4 ends at column 4"),
        (with_row(2, "2,998").replace("\n", ",\n") + ",", {}, "Row 4 ends at column 3"),
        (each_row("{k},{u},{y},ok", "t,u,y,note").replace("2.0", "2,5"), {}, "Row 4 ends at column 5"),
        (with_row(2, '2,"2,998'), {}, "Row 4 opens a quotation mark"),
        (with_row(2, "2,2,9\0\0\0\0\0"), {}, "Row 4 holds binary data"),
        (with_row(2, '2,2,"998,5"'), {}, "Row 4, column 3 .* decimal mark of this column"),
        (with_row(2, '2,2,"998,125"'), {}, "Row 4, column 3 .* may be 998125 or 998.125"),
        ("u;y\n1;1,234\n2;2,345\n", {}, "Row 2, column 2 .* may be 1234 or 1.234"),
        ("u;y\n1;987\n2;1.002\n", {}, "Row 3, column 2 .* may be 1.002 or 1002"),
        ("u,y\n1,5,2,5\n7,5,3,5\n", {}, "Row 1 has 2 names"),
        ("u,y\n1,5,2,5\n7,5,3,5\n", NUMBERED, "Row 1 has 2 names"),
        ("1,5\n2,25\n", ONE_OUTPUT, "two columns or one"),
        ("y\n1.5\n\n2.5\n3.5\n", ONE_OUTPUT, "Row 3 is empty"),
        ("y\n1.5\n2.5\n3.5.1\n", ONE_OUTPUT, "Row 4, column 1"),
        ("0,1,2\n" + BODY, NUMBERED, "Row 1 counts the columns"),
        ("time,10,20\n" + BODY, NUMBERED, "Row 1, column 1 holds 'time'"),
        ("y,t,u\n" + CLEAN, {}, "Rows 1 and 2 may both be the header"),
        ("\n".join([",".join(["0.5"] * 99)] * 3), NUMBERED, "Time must run down the rows"),
        ("t,u,y (V),y (K)\n" + BODY.replace("\n", ",1\n"), {}, r"'y' fits the columns 3 \(y \(V\)\) and 4"),
        (CLEAN, {"outputs": "yy"}, "The columns are 't', 'u', 'y'. Did you mean 'y'"),
        (BODY, {}, "no names were found"),
        (CLEAN, {"outputs": 0}, "numbered from 1 to 3"),
        (CLEAN, {"outputs": 2}, r"column 2 \(u\) twice"),
        ("t,u,y\n0,1,\n1,2,\n", {}, "has no values"),
        ("t,u,y\n0,1.5,2\n", {}, "at least 2 samples"),
        ("t,u,y\n", {}, "No rows of numbers"),
        ("", {}, "empty"),
        (CLEAN, {"encoding": "klingon"}, "encoding must be"),
    ],
)
def test_a_refusal_names_the_file_and_the_place(read, content, options, message):
    with pytest.raises(uf.InputError, match=rf"log\.csv: .*{message}"):
        read(content, **options)


@pytest.mark.parametrize(
    "options",
    [{"outputs": []}, {"outputs": 1.5}, {"inputs": True}, {"decimal": ";"}, {"delimiter": "ab"}, {"header": -1}],
)
def test_a_bad_option_is_refused_by_name(read, options):
    with pytest.raises(uf.InputError, match=f"^{next(iter(options))} must"):
        read(CLEAN, **options)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(uf.InputError, match="cannot be opened"):
            uf.read_data(path, outputs=1)


@pytest.mark.parametrize("seed", range(10))
def test_every_digit_of_a_long_log_survives(tmp_path, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(700, 3)) * 10.0 ** random.integers(-20, 20, size=3)
    np.savetxt(tmp_path / "log", values, delimiter=",;\t |"[seed % 5], header="a log" * (seed % 2))
    data = uf.read_data(tmp_path / "log", inputs=1, outputs=[2, 3])
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), values)


@pytest.mark.filterwarnings("ignore:Row . begins with")
def test_random_damage_gives_data_or_a_refusal(read):
    random = np.random.default_rng(0)
    pieces = [bytes([byte]) for byte in b',;\t "\n\r#%.-e(:x0\0\xff'] + [b""] * 4
    contents = [content.encode() for content in SAVED.values() if isinstance(content, str)]
    refused = 0
    for trial in range(300):
        content = contents[trial % len(contents)]
        for at in random.integers(len(content), size=3):
            content = content[:at] + pieces[random.integers(len(pieces))] + content[at + 1 :]
        try:
            assert len(read(content, **(NUMBERED if trial % 2 else {}), time=None if trial % 3 else 1)) >= 2
        except uf.InputError:
            refused += 1
    assert 0 < refused < 300
