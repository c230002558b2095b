"""Runs the main paths of the installed package, so that each dependency is used. It writes to the current folder."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import scipy.io

import unfalsify as uf


def linear_answers() -> None:
    problem = uf.examples.cart_pendulum(45)
    for family in (uf.Scaled(uf.Ball()), uf.FreeBox()):
        low, high = (solve(problem.replace(uncertainty=family)) for solve in (uf.optimistic, uf.pessimistic))
        assert low.status == high.status == "optimal" and 0 < low.value < high.value, (low, high)
        assert low.verify() and high.verify()
    assert uf.pessimistic(problem.replace(uncertainty=uf.FreeEllipsoid())).status == "optimal"


def stopped_searches() -> None:
    """They use Clarabel's callback, and keywords that came with NumPy 2."""
    problem = uf.examples.cart_pendulum(45).replace(uncertainty=uf.Scaled(uf.Ball(), free_center=True))
    assert uf.pessimistic(problem, time_limit=0).set is not None
    assert uf.pessimistic(problem, time_limit=60).status == "optimal"


def identified_band() -> None:
    rng = np.random.default_rng(0)
    u = rng.normal(size=3000)
    log = uf.Data(u, uf.simulate(uf.LinearModel(A=0.8, B=1, C=1), u, w=rng.normal(0, 0.05, 2999)).y)
    found = uf.identify(log[:600])
    assert abs(np.abs(np.linalg.eigvals(found.model.A)).max() - 0.8) < 0.02, found
    band = uf.calibrate_band(found.problem.replace(data=log[600:2000]), horizon=5, coverage=0.9)
    assert uf.validate(found.problem.replace(data=log[2000:]), band).coverage > 0.85
    assert "<table" in band._repr_html_()


def nonlinear_answers() -> None:
    problem = uf.examples.nonlinear_pendulum(12)
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert low.value < high.value < np.inf and low.verify() and high.verify(), (low, high)


def report_and_saved_result() -> None:
    problem = uf.examples.cart_pendulum(45)
    results = {"optimistic": uf.optimistic(problem), "pessimistic": uf.pessimistic(problem)}
    uf.write_report(results, "report.html", growth=uf.growth(problem, [20, 45]))
    assert "</html>" in Path("report.html").read_text("utf-8")
    for name in ("result.json", "result.npz", "result.mat", "result.h5"):
        uf.save_result(results["optimistic"], name)
        assert uf.load_result(name).value == results["optimistic"].value, name


def log_formats() -> None:
    columns = {"u": [0.5, 1.5, 2.5], "y": [1.0, -2.0, 4.0]}
    pyarrow.parquet.write_table(pyarrow.table(columns), "log.parquet")
    scipy.io.savemat("log.mat", columns)
    with h5py.File("log.h5", "w") as file:
        file.update(columns)
    book = openpyxl.Workbook()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    for row in rows:
        book.active.append(row)
    book.save("log.xlsx")
    Path("log.csv").write_text("".join(f"{u},{y}\n" for u, y in rows), "utf-8")
    for suffix in ("csv", "h5", "mat", "parquet", "xlsx"):
        data = uf.read_data(f"log.{suffix}", inputs=["u"], outputs=["y"])
        assert [data.u.ravel().tolist(), data.y.ravel().tolist()] == list(columns.values()), suffix


if __name__ == "__main__":
    for path in (
        linear_answers,
        stopped_searches,
        identified_band,
        nonlinear_answers,
        report_and_saved_result,
        log_formats,
    ):
        print(path.__name__.replace("_", " "), flush=True)
        path()
