"""Model files."""

import json

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import cont2discrete
from scipy.sparse import csc_matrix

import unfalsify as uf

PARTS = {"A": [[0.9, 0.1], [0, 0.8]], "B": [[0], [1.5]], "C": [[1, 0]], "E": [[0], [1]], "dt": 0.5}
JSON = json.dumps(PARTS, indent=1)
TOML = "".join(f"{name} = {value}\n" for name, value in PARTS.items())


@pytest.fixture
def read(tmp_path):
    def read(content, name="model"):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return uf.read_model(tmp_path / name)

    return read


def assert_same(model):
    for name, value in PARTS.items():
        np.testing.assert_array_equal(getattr(model, name), value)


@pytest.mark.parametrize(
    "content",
    [
        JSON,
        TOML,
        JSON.encode("utf-16"),
        TOML.replace("\n", "\r\n").encode("utf-8-sig"),
        f'name = "Wärme"\n{TOML}'.encode("cp1252"),
        f'name = "表"\n{TOML}'.encode("cp932"),
        TOML.replace(" ", "\xa0"),
        "[model]\n" + TOML,
        TOML.lower(),
        TOML.replace("dt", "Ts"),
        "// a tank\n" + JSON.replace("0.5", "0.5, /* seconds */"),
        PARTS | {"B": [0, 1.5], "C": [1, 0], "D": 0, "G": None},
        PARTS | {"B": [["0"], ["1,5"]], "dt": "0.5"},
        PARTS | {"description": "see // here, ]", "version": 1, "_K": [[1, 2]]},
    ],
)
def test_typed_in_another_way_a_model_reads_the_same(read, content):
    assert_same(read(content))


@pytest.mark.parametrize(
    "variables",
    [PARTS, {"sys": PARTS}, PARTS | {"D": 0, "F": [], "g": 9.81, "K": [1, 2]}, PARTS | {"A": csc_matrix(PARTS["A"])}],
)
def test_a_mat_file_may_hold_a_struct_or_a_whole_workspace(tmp_path, variables):
    savemat(tmp_path / "model.mat", variables)
    assert_same(uf.read_model(tmp_path / "model.mat"))


def test_names_and_stacks_of_matrices_come_from_npz_and_mat_alike(tmp_path):
    stack = np.random.default_rng(0).normal(size=(2, 2, 2))
    np.savez(tmp_path / "model.npz", **PARTS | {"A": stack, "state_names": ["level", "q"]})
    savemat(tmp_path / "model.mat", PARTS | {"A": np.dstack(list(stack)), "state_names": ["level", "q"]})
    for name in ("model.npz", "model.mat"):
        model = uf.read_model(tmp_path / name)
        np.testing.assert_array_equal(model.A, stack)
        assert model.state_names == ("level", "q")


def test_a_continuous_model_is_sampled(read):
    model = read(PARTS | {"continuous": True})
    A, B, *_ = cont2discrete((*(np.array(PARTS[name]) for name in "ABC"), 0), 0.5)
    np.testing.assert_allclose(np.hstack([model.A, model.B]), np.hstack([A, B]), atol=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PARTS | {"A": [[1, 0], [0, "x"]]}, "A, row 2, column 2 must be a finite number"),
        (PARTS | {"A": [[1, None], [0, 1]]}, "A, row 1, column 2"),
        (PARTS | {"A": [[1, True], [0, 1]]}, "A, row 1, column 2"),
        (PARTS | {"B": [0, "1,500"]}, "B, entry 2"),
        (PARTS | {"A": "np.eye(2)"}, "A must be a finite number"),
        (PARTS | {"A": [[1, 0], [0]]}, "Row 2 of A has 1 entries"),
        (PARTS | {"C": [[1, 0, 0]]}, "C must have 2 columns"),
        (PARTS | {"Bd": [[0], [1]]}, "'Bd' is no part of a model"),
        (PARTS | {"continous": True}, "'continous' is no part of a model"),
        (PARTS | {"Ts": 0.1}, "'dt' and 'Ts' both give dt"),
        (PARTS | {"dt": 0}, "continuous time"),
        (PARTS | {"continuous": "maybe"}, "true or false"),
        (PARTS | {"output_names": [1]}, "list of names"),
        ({"A": 1}, "no matrix C"),
        ({"C": 1}, "no matrix named A"),
        ({"old": PARTS, "new": PARTS}, "several models"),
        ('{"A": 1, "C": 1, "A": 2}', "'A' is given twice"),
        ('{"A": 1,\n "C" 1}', "not valid JSON.* line 2 column 6"),
        ("A = [1 2]", "not valid TOML.* line 1, column 8"),
    ],
)
def test_a_refusal_names_the_file_and_the_entry(read, content, message):
    with pytest.raises(uf.InputError, match=f"model: .*{message}"):
        read(content)


PLAIN = {name: PARTS[name] for name in "ABC"}
GAIN = [[0.5], [0.1]]


@pytest.mark.filterwarnings("error::UserWarning")
def test_k_is_the_innovation_gain(read, tmp_path):
    savemat(tmp_path / "model.mat", PLAIN | {"D": 0, "K": GAIN, "Ts": 0.5})
    for model in (read(PLAIN | {"K": GAIN}), read(PLAIN | {"K": [0.5, 0.1]}), uf.read_model(tmp_path / "model.mat")):
        assert (model.E.tolist(), model.G.tolist()) == (GAIN, [[1]])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("others", [{"K": [[0.5, 0.1]]}, {"K": 3.0}, {"k": GAIN}, {"K": GAIN, "E": np.eye(2)}])
def test_another_k_in_a_workspace_is_no_part_of_the_model(tmp_path, others):
    savemat(tmp_path / "model.mat", PLAIN | others)
    model = uf.read_model(tmp_path / "model.mat")
    assert (model.E.tolist(), model.G) == ([[1, 0], [0, 1]], None)


def test_a_k_that_may_be_either_gain_is_pointed_out(tmp_path):
    savemat(tmp_path / "model.mat", PLAIN | {"K": GAIN, "Q": np.eye(2), "R": 1})
    with pytest.warns(UserWarning, match="taken as the innovation gain"):
        assert uf.read_model(tmp_path / "model.mat").E.tolist() == GAIN
    savemat(tmp_path / "model.mat", dict.fromkeys("ABCK", np.eye(2) / 2))
    with pytest.warns(UserWarning, match="so it is ignored"):
        assert uf.read_model(tmp_path / "model.mat").G is None


@pytest.mark.parametrize(
    ("parts", "message"), [(PARTS | {"K": GAIN}, "sets E and G"), (PLAIN | {"K": [[1, 2]]}, "K must")]
)
def test_a_typed_k_must_be_the_innovation_gain(read, parts, message):
    with pytest.raises(uf.InputError, match=message):
        read(parts)
