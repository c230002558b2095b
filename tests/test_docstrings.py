"""The docstrings of the public interface."""

import doctest
import inspect

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import unfalsify as uf


def public_objects():
    """Every public function and class, and the methods and properties that a class has from this package."""
    found = {}
    for module in (uf, uf.plot, uf.examples):
        for name in module.__all__:
            if inspect.ismodule(value := getattr(module, name)):
                continue
            found[f"{module.__name__}.{name}"] = value
            for owner in getattr(value, "__mro__", ()):
                for member, raw in vars(owner).items():
                    is_code = inspect.isroutine(raw) or isinstance(raw, property)
                    if is_code and owner.__module__.startswith("unfalsify") and not member.startswith("_"):
                        found[f"unfalsify.{owner.__name__}.{member}"] = getattr(owner, member)
    return found


PUBLIC = public_objects()


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"np": np, "uf": uf}, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, attempted = runner.run(example, out=report.append)
    plt.close("all")
    assert attempted and not failed, "".join(report)
