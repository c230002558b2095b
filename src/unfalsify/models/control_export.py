"""A linear model as a python-control system."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.caution import caution
from .._util.optional import installed
from ..display import labels
from ..errors import InputError


def control_system(model: Any, disturbances: bool, noise: bool, offsets: bool | None) -> Any:
    """See `LinearModel.to_control`."""
    control = installed("control", "to_control()")
    used = {*"ABCD", *"EG" * bool(disturbances), *"F" * bool(noise), *("offset_x", "offset_y") * bool(offsets)}
    if varying := [name for name in model._varying() if name in used]:
        raise InputError(
            f"{varying[0]} varies in time, and a python-control state space cannot. Make a LinearModel of one "
            f"sample's parts, such as model.{varying[0]}[k], and convert that."
        )
    blocks = [(labels(model.input_names, "u", model.nu), model.B, model.D)]
    if disturbances:
        blocks.append((labels(None, "w", model.nw), model.E, model._G))
    if noise:
        blocks.append((labels(None, "v", model.nv), np.zeros((model.nx, model.nv)), model.F))
    if offsets:
        blocks.append((["offset"], model.offset_x[:, None], model.offset_y[:, None]))
    elif offsets is None and (model.offset_x.any() or model.offset_y.any()):
        caution(
            "The model has offsets, which the system leaves out, so it describes deviations from an operating point. "
            "Pass offsets=False if you mean that, or offsets=True for a last input that is to be held at 1."
        )
    names, Bs, Ds = zip(*blocks, strict=True)
    if not (inputs := [name for some in names for name in some]):
        raise InputError("The model has no inputs u. Pass disturbances=True for the system from w to y.")
    return control.ss(
        model.A.copy(),
        np.hstack(Bs),
        model.C.copy(),
        np.hstack(Ds),
        model.dt or True,
        inputs=_accepted(inputs, "inputs"),
        outputs=_accepted(labels(model.output_names, "y", model.ny), "outputs"),
        states=labels(model.state_names, "x", model.nx),
        remove_useless_states=False,
    )


def _accepted(names: list[str], kind: str) -> list[str]:
    """python-control keeps the dot for `system.signal`, and takes two equal names for one signal."""
    accepted = [name.replace(".", "_") for name in names]
    if twice := [name for name in accepted if accepted.count(name) > 1]:
        raise InputError(f"Two of the system's {kind} would be called {twice[0]!r}. Give the model's another name.")
    if changed := [f"{old!r} is {new!r}" for old, new in zip(names, accepted, strict=True) if old != new]:
        caution(f"python-control allows no dot in the names of {kind}, so there {', and '.join(changed)}.")
    return accepted
