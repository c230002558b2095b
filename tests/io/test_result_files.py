import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.io.files import atomic_write

VERSION_1 = Path(__file__).with_name("result_version_1.json")
TALL = uf.examples.cart_pendulum(30, seed=7, tall=True)
GAPPY = uf.Data(TALL.data.u, np.where(np.arange(30)[:, None] == 12, np.nan, TALL.data.y), input_names=['"F" 力'])
DECAY = uf.Problem(uf.LinearModel(A=0.5, C=1), uf.Data(y=[0, 1, 0.5, -1, 0]), noise=uf.Box(0.1))

SOLVES = {
    "ball": lambda: uf.optimistic(TALL),
    "worst case": lambda: uf.pessimistic(TALL),
    "no input, no noise": lambda: uf.optimistic(DECAY.replace(noise=None)),
    "falsified": lambda: uf.optimistic(TALL.replace(noise=uf.Box(1e-5))),
    "unbounded": lambda: uf.pessimistic(TALL.replace(data=GAPPY)),
    "stopped": lambda: uf.optimistic(TALL.replace(data=[TALL.data, GAPPY]), time_limit=0),
    "records": lambda: uf.pessimistic(TALL.replace(data=[GAPPY, TALL.data[:9]], steps="inferable")),
    "a list of one record": lambda: uf.optimistic(DECAY.replace(data=[DECAY.data], steps=[1, 3])),
    "steps by record": lambda: uf.optimistic(DECAY.replace(data=[DECAY.data] * 2, steps=[[0, 1], []])),
    "priors": lambda: uf.optimistic(DECAY.replace(initial_state=uf.Ellipsoid(0.01), states=uf.Ball(2, center=0.1))),
    "time-varying": lambda: uf.optimistic(DECAY.replace(model=uf.LinearModel(A=np.ones((4, 1, 1)), C=1, G=0.5))),
    "limits": lambda: uf.pessimistic(TALL.replace(uncertainty=uf.FreeBox([1, 2], True, limits=([0.5, 0], None)))),
    "polytope": lambda: uf.pessimistic(
        TALL.replace(uncertainty=uf.FreePolytope([[1, 1], [-1, 1], [0, -1]], 2, (None, 9)))
    ),
    "zonotope": lambda: uf.optimistic(TALL.replace(uncertainty=uf.FreeZonotope([[1, 0, 1], [0, 1, -4]]))),
    "ellipsoid": lambda: uf.pessimistic(TALL.replace(uncertainty=uf.FreeEllipsoid("trace"))),
    "accepted": lambda: uf.check(TALL, uf.Ball(1)),
    "rejected": lambda: uf.check(TALL, uf.Box(0.01)),
    "least noise": lambda: uf.minimal_noise(TALL),
}


def assert_same(left, right):
    """Compare by public attributes, without the code that stores them."""
    if isinstance(left, np.ndarray) and isinstance(right, list):  # "no steps", for all records at once
        assert left.size == 0 and not any(map(len, right))
    elif isinstance(left, np.ndarray):
        np.testing.assert_array_equal(left, right, strict=True)
    elif isinstance(left, list | tuple):
        assert type(left) is type(right)
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif left is None or isinstance(left, str | int | float | np.number):
        assert left == right
    else:
        assert type(left) is type(right)
        for name in vars(left):
            if not name.startswith("_"):
                assert_same(getattr(left, name), getattr(right, name))


def reloaded(result, folder, **code):
    uf.save_result(result, folder / "result.json")
    json.loads((folder / "result.json").read_bytes().decode("ascii"), parse_constant=pytest.fail)
    return uf.load_result(folder / "result.json", **code)


@pytest.mark.parametrize("case", SOLVES)
def test_a_result_loads_back_whole_from_standard_json(case, tmp_path):
    result = SOLVES[case]()
    loaded = reloaded(result, tmp_path)
    assert_same(result, loaded)
    assert loaded.verify() and loaded.verify() == result.verify()


def test_a_long_record_loads_back_bit_for_bit(tmp_path):
    y = np.random.default_rng(0).normal(size=120_001)
    result = uf.pessimistic(DECAY.replace(data=uf.Data(y=y)))
    assert_same(result, reloaded(result, tmp_path))


def test_a_thin_ellipsoid_still_holds_its_points_after_loading(tmp_path):
    along, across = np.random.default_rng(0).normal(size=(2, 20, 1))
    y = along * [1, 1] + 1e-6 * across * [1, -1]
    model = uf.LinearModel(A=np.zeros((2, 2)), C=np.eye(2))
    result = uf.pessimistic(uf.Problem(model, uf.Data(y=y), uncertainty=uf.FreeEllipsoid()))
    loaded = reloaded(result, tmp_path)
    assert loaded.set.volume() == result.set.volume() > 0
    assert loaded.set.contains(y[1:], tol=1e-6).all()


def test_named_results_share_one_problem(tmp_path):
    results = {"low": uf.optimistic(DECAY), "high": uf.pessimistic(DECAY)}
    loaded = reloaded(results, tmp_path)
    assert list(loaded) == ["low", "high"] and loaded["low"].problem is loaded["high"].problem
    assert_same(results["high"], loaded["high"])


def test_a_model_of_python_functions_is_passed_again(tmp_path):
    model = uf.NonlinearModel(lambda x, u, w, theta: theta[0] * np.sin(x) + w, output=lambda x, *_: x, nx=1, nw=1)
    result = uf.optimistic(DECAY.replace(model=model, theta=[0.5]))
    with pytest.raises(uf.InputError, match=r"NonlinearModel.*load_result\(path, model="):
        reloaded(result, tmp_path)
    loaded = reloaded(result, tmp_path, model=model)
    assert loaded.verify() and loaded.value == result.value and loaded.theta == [0.5]


def test_a_users_family_is_passed_again_even_if_it_extends_one_of_ours(tmp_path):
    class Dear(uf.FreeBox):
        def cost(self, dim):
            return np.full(dim, 3.0)

    result = uf.pessimistic(DECAY.replace(uncertainty=Dear()))
    with pytest.raises(uf.InputError, match=r"Dear.*uncertainty="):
        reloaded(result, tmp_path)
    assert reloaded(result, tmp_path, uncertainty=Dear()).verify()


def test_a_stored_model_is_not_replaced_in_silence():
    with pytest.raises(uf.InputError, match="holds its own model"):
        uf.load_result(VERSION_1, model=DECAY.model)


def test_a_file_of_version_1_loads():
    """Never write this file again: it stands for those that users keep. w[2] is -1 - 0.5 * 0.5, give or take 0.15."""
    results = uf.load_result(VERSION_1)
    assert results["optimistic"].value == pytest.approx(1.1, rel=1e-6)
    assert results["pessimistic"].value == pytest.approx(1.4, rel=1e-6)
    assert results["unbounded"].upper == np.inf and np.isnan(results["unbounded"].problem.data.y[2, 0])
    assert all(result.verify() for result in results.values())


def test_a_file_of_version_2_loads():
    """Never write this file again, either."""
    saved = uf.load_result(VERSION_1.with_name("result_version_2.json"))
    calibration, band = saved["calibration"], saved["prediction"]
    assert saved["optimistic"].value == pytest.approx(uf.optimistic(saved["optimistic"].problem).value, rel=1e-6)
    assert calibration.scores == pytest.approx(uf.calibrate(calibration.problem, calibration.window).scores, rel=1e-5)
    assert saved["stopped"].status == "limit" and saved["validation"].coverage == 1
    assert saved["settled"].verify() and band.verify() and saved["tube"].support([1]) == pytest.approx(0.4, rel=1e-5)


def test_an_edited_trajectory_fails_verification(tmp_path):
    document = json.loads(VERSION_1.read_text())
    document["results"]["optimistic"]["w"][0][2][0] = -0.5
    (tmp_path / "edited.json").write_text(json.dumps(document))
    assert not uf.load_result(tmp_path / "edited.json")["optimistic"].verify()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "[1, 2]", "not a saved result"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "version 4.*Upgrade"),
        (lambda text: text.replace('"lower"', '"least"'), "damaged.*'lower' is missing"),
        (lambda text: text.replace('"Ball"', '"os.system"'), "not a kind of set"),
        (lambda text: text.replace('"x": [[', '"x": [[[0],'), r"x has shape \(6, 1\)"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(edit, message, tmp_path):
    (tmp_path / "bad.json").write_text(edit(VERSION_1.read_text()))
    with pytest.raises(uf.InputError, match=message):
        uf.load_result(tmp_path / "bad.json")


def test_bad_arguments_are_named(tmp_path):
    result = uf.optimistic(DECAY)
    with pytest.raises(uf.InputError, match="result must be"):
        uf.save_result(tmp_path / "swapped.json", result)
    with pytest.raises(uf.InputError, match="no folder"):
        uf.save_result(result, tmp_path / "absent" / "result.json")
    with pytest.raises(uf.InputError, match="is a folder"):
        uf.save_result(result, tmp_path)
    with pytest.raises(uf.InputError, match=r"absent\.json"):
        uf.load_result(tmp_path / "absent.json")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "kept") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept": "old"}


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_text() == "new" and stat.S_IMODE(target.stat().st_mode) == 0o640
