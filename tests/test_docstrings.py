"""The docstrings of the public interface."""

import doctest
import inspect
import re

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
RECEIVED = [
    "Answers",
    "Band",
    "Batch",
    "CalibratedTube",
    "Calibration",
    "Detectability",
    "Identification",
    "Suspect",
    "ParameterBounds",
    "CheckResult",
    "DecidingWindows",
    "Growth",
    "Inferability",
    "Prediction",
    "Reading",
    "Result",
    "Tradeoff",
    "Tube",
    "Validation",
    "Verification",
]
NEVER_BUILT = ["ConvexSet", "Family", "InputError", "Status"]  # base classes, the exception and the enum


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


def section(value, title):
    """The lines of one NumPy-style section of an object's own docstring."""
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.cleandoc(value.__doc__ or ""), re.M | re.S)
    return found[1].strip().splitlines() if found else []


def entries(value, title):
    """The names that head the entries of a section, as in `A, C : array_like`."""
    heads = (line.partition(" :")[0] for line in section(value, title) if not line.startswith(" "))
    return {name.strip("* ") for head in heads for name in head.split(",")}


def parameters(value):
    return set(inspect.signature(value).parameters) - {"self"}


def is_override(method):
    owner = getattr(inspect.getmodule(method), method.__qualname__.split(".")[0])
    return any(hasattr(base, method.__name__) for base in owner.__bases__)


def is_called_by_users(name):
    """Functions, constructors, and the methods that take arguments. An override leaves this to its base class."""
    value = PUBLIC[name]
    if inspect.isclass(value):
        return value.__name__ not in RECEIVED + NEVER_BUILT
    is_method = "." in getattr(value, "__qualname__", "")
    return callable(value) and (not is_method or (bool(parameters(value)) and not is_override(value)))


@pytest.mark.parametrize("name", list(filter(is_called_by_users, PUBLIC)))
def test_a_docstring_has_every_parameter_the_return_and_an_example(name):
    value = PUBLIC[name]
    assert parameters(value) - entries(value, "Parameters") == set()
    if not inspect.isclass(value) and inspect.signature(value).return_annotation not in (None, "None"):
        assert section(value, "Returns")
    assert any(line.startswith(">>>") for line in section(value, "Examples"))


@pytest.mark.parametrize("name", RECEIVED)
def test_a_class_that_users_receive_lists_its_attributes(name):
    cls = getattr(uf, name)
    listed = set().union(*(entries(base, "Attributes") for base in cls.__mro__))
    assert {field for field in parameters(cls) if not field.startswith("_")} - listed == set()
