"""The peak memory of one solve, in an interpreter of its own. It reads /proc, so it needs Linux."""

from __future__ import annotations

import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import unfalsify as uf

from .harness import Contender, Reading, on_each_thread_count

_FIRST_SAMPLES = 50  # that are solved beforehand, to load the modules


def peak_of(solve: str, make: Callable[[], uf.Problem]) -> list[Contender]:
    """Everything beyond the loaded modules: the caller's arrays, our copy of them, the workspace and the result."""

    def peak(threads: int) -> Reading:
        problem = make()
        head = problem.replace(data=uf.Data(problem.data.u[:_FIRST_SAMPLES], problem.data.y[:_FIRST_SAMPLES]))
        with TemporaryDirectory() as folder:
            np.savez(Path(folder, "log.npz"), u=problem.data.u, y=problem.data.y)
            Path(folder, "head.pickle").write_bytes(pickle.dumps(head))
            command = [sys.executable, "-m", __name__, solve, folder, str(threads)]
            return Reading(amount=int(subprocess.check_output(command, cwd=Path(__file__).parents[1])))

    return on_each_thread_count(lambda threads: lambda: peak(threads))


def payload_bytes(model: uf.LinearModel, N: int) -> int:
    """The bytes of the data and of a whole trajectory."""
    return 8 * (N * (model.nu + model.ny + model.nx + model.nv) + (N - 1) * model.nw)


def _resident(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())[1])


def _main(solve: str, folder: str, threads: str) -> None:
    head, solver = pickle.loads(Path(folder, "head.pickle").read_bytes()), getattr(uf, solve)
    solver(head)
    before = _resident("VmRSS")
    arrays = dict(np.load(Path(folder, "log.npz")))
    result = solver(head.replace(data=uf.Data(**arrays)), threads=int(threads))
    assert result.status == "optimal", result
    assert len(result.x) == len(result.v) == len(result.w) + 1 == len(arrays["y"])
    print(_resident("VmHWM") - before)


if __name__ == "__main__":
    _main(*sys.argv[1:])
