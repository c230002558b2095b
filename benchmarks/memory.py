"""The peak memory of one solve of the pendulum, in an interpreter of its own. It reads /proc, so it needs Linux."""

from __future__ import annotations

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import unfalsify as uf

from .problems import pendulum


def peak_bytes(solve: str, N: int, threads: int) -> int:
    """Everything beyond the loaded modules: the caller's arrays, our copy of them, the workspace and the result."""
    data = pendulum(N).data
    with TemporaryDirectory() as folder:
        np.savez(log := Path(folder, "log.npz"), u=data.u, y=data.y)
        command = [sys.executable, "-m", __name__, solve, log, str(threads)]
        return int(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def payload_bytes(N: int) -> int:
    """The bytes of the data and of a whole trajectory."""
    model = pendulum(45).model
    return 8 * (N * (model.nu + model.ny + model.nx + model.nv) + (N - 1) * model.nw)


def _resident(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())[1])


def _main(solve: str, log: str, threads: str) -> None:
    small, solver = pendulum(45), getattr(uf, solve)
    solver(small)
    before = _resident("VmRSS")
    arrays = dict(np.load(log))
    result = solver(small.replace(data=uf.Data(**arrays)), threads=int(threads))
    assert result.status == "optimal", result
    assert len(result.x) == len(result.v) == len(result.w) + 1 == len(arrays["y"])
    print(_resident("VmHWM") - before)


if __name__ == "__main__":
    _main(*sys.argv[1:])
