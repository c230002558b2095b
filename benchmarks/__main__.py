"""Run the benchmarks, keep their results in results.json, and rewrite the tables and picture of docs/performance.md."""

from __future__ import annotations

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from . import report
from .harness import FASTEST, SHRINK

HERE = Path(__file__).parent
RESULTS = HERE / "results.json"
PAGE = HERE.parent / "docs" / "performance.md"
FORMAT_VERSION = 2
FILES = [
    "test_plants",
    "test_optimistic",
    "test_pessimistic",
    "test_new_data",
    "test_signal_scaled",
    "test_nonlinear",
    "test_nonlinear_studies",
    "test_scaling",
    "test_embedding",
]  # in table order
PACKAGES = ["numpy", "qoco", "clarabel", "ecos", "casadi", "highspy", "piqp"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("-k", default="", metavar="EXPRESSION", help="refresh only the rows that pytest's -k selects")
    parser.add_argument("--redraw", action="store_true", help="measure nothing; write the page from results.json")
    parser.add_argument(
        "--all-peers", action="store_true", help="race every peer on the long rows, not the last winner"
    )
    arguments = parser.parse_args()
    status, measured = (0, []) if arguments.redraw else _run(arguments.k, arguments.all_peers)
    if arguments.all_peers and SHRINK == 1:
        FASTEST.write_text(json.dumps(json.loads(FASTEST.read_text()) | dict(_winners(measured)), indent=1) + "\n")
    if SHRINK > 1:
        print(report.as_markdown(measured), "\nThese records were shortened, so nothing was saved.")
        return status
    kept = json.loads(RESULTS.read_text())["rows"] if RESULTS.exists() and (arguments.k or not measured) else []
    rows = sorted({row["name"]: row for row in kept + measured}.values(), key=lambda row: row["place"])
    if rows:
        RESULTS.write_text(json.dumps({"version": FORMAT_VERSION, "rows": rows}, indent=1) + "\n")
        report.write(rows, PAGE)
        print(report.as_markdown(rows), *report.missed_targets(rows), sep="\n")
    return status


def _winners(rows: list[report.Row]) -> Iterator[tuple[str, str]]:
    for row in rows:
        finished = [entry for entry in row["entries"] if entry["side"] == "peer" and entry["outcome"] == "finished"]
        if row["long"] and finished:
            yield row["name"], min(finished, key=lambda entry: entry["amount"])["name"]


def _run(selection: str, all_peers: bool) -> tuple[int, list[report.Row]]:
    flags = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", *["BENCHMARK_ALL_PEERS"] * all_peers]
    with TemporaryDirectory() as folder:
        output = Path(folder, "benchmarks.json")
        command = [sys.executable, "-m", "pytest", HERE, "-k", selection, "-vv", f"--benchmark-json={output}"]
        status = subprocess.call(
            [*command, "--benchmark-quiet", "--tb=short", "--durations=10"], env=os.environ | dict.fromkeys(flags, "1")
        )
        text = output.read_text() if output.exists() else ""
    return status, _rows(json.loads(text)) if text else []


def _rows(run: dict[str, Any]) -> list[report.Row]:
    """One row a workload. A workload counts only if all its contenders ran together."""
    cpu = run["machine_info"]["cpu"]
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    machine = (
        f"{cpu.get('brand_raw', platform.machine())}, {cpu['count']} cores, {platform.system()}, "
        f"Python {platform.python_version()}, {versions}"
    )
    rows: dict[str, report.Row] = {}
    for benchmark in run["benchmarks"]:
        entry = benchmark["extra_info"]
        workload = entry.pop("workload")
        file = Path(benchmark["fullname"].partition("::")[0]).stem
        workload.update(place=[[*FILES, file].index(file), workload["place"]], machine=machine, entries=[])
        rows.setdefault(workload["name"], workload)["entries"].append(entry)
    for row in rows.values():
        if len(row["entries"]) < row["contenders"]:
            print(f"{row['name']} is not refreshed: some of its contenders did not run.", file=sys.stderr)
    return [_merged(row) for row in rows.values() if len(row["entries"]) == row["contenders"]]


def _merged(row: report.Row) -> report.Row:
    """One entry a contender: its median turn, or one that did not finish."""
    turns: dict[tuple[Any, ...], list[report.Row]] = {}
    for entry in row["entries"]:
        turns.setdefault((entry["name"], entry["side"], entry["threads"]), []).append(entry)
    entries = []
    for each in turns.values():
        each = [entry for entry in each if entry["outcome"] != "finished"] or each
        entries.append(sorted(each, key=lambda entry: entry.get("amount", 0))[len(each) // 2])
    return row | {"entries": entries}


if __name__ == "__main__":
    sys.exit(main())
