"""The family, or the candidate set, that the options name."""

from argparse import Namespace

import numpy as np

from ..errors import InputError
from ..families import Family, FreeBox, FreeEllipsoid, Scaled
from ..sets import Ball, Box, ConvexSet, Ellipsoid
from .terminal import one_each


def family_of(options: Namespace) -> Family:
    if options.set == "ellipsoid":
        return FreeEllipsoid(options.metric or "volume", options.free_center)
    if options.metric is not None:
        raise InputError(f"--metric is the size of an ellipsoid, but the set is a {options.set}. Add --set ellipsoid.")
    if options.set == "free-box":
        return FreeBox(free_center=options.free_center)
    return Scaled(Ball() if options.set == "ball" else Box(), options.free_center)


def candidate_of(options: Namespace, nw: int) -> ConvexSet:
    sizes = one_each(options.bound, nw, "--bound", "disturbance")
    center = one_each(options.center or [0.0], nw, "--center", "disturbance")
    shape = options.set or ("ball" if len(options.bound) == 1 else "box")
    if shape == "ball" and len(options.bound) > 1:
        raise InputError("A ball has one radius, but --bound has several. Use --set box or --set ellipsoid.")
    if shape == "ellipsoid":
        return Ellipsoid(np.diag(sizes**2), center)
    return Ball(sizes[0], center) if shape == "ball" else Box(sizes, center)
