"""The ARX model of the logs, and the parts into which `calibrate` divides them."""

from argparse import Namespace
from collections.abc import Sequence

from ..calibration.calibration import Promise
from ..calibration.windows import Windows
from ..data import Data
from ..errors import InputError
from ..models.arx import fit_arx
from ..models.linear import LinearModel
from ..sets import Box
from .terminal import one_each


def fitted_model(options: Namespace, records: Sequence[Data]) -> LinearModel:
    """For a calibration, it is fitted to the windows that are neither scored nor tested."""
    if options.command == "calibrate":
        records = divided(options, records, chooses=True)[0].data(records)
    if options.fit != "pessimistic":
        return fit_arx(records, *options.arx)
    noise = Box(one_each(options.noise, records[0].y.shape[1], "--noise", "output"))
    return fit_arx(records, *options.arx, objective="pessimistic", noise=noise)


def divided(options: Namespace, records: Sequence[Data], chooses: bool) -> tuple[Windows, Windows, Windows]:
    """The windows that choose the model and the shape, those to score, and those to test. Test logs come last."""
    own, promise = len(records) - len(options.test), Promise(options.coverage, options.confidence)
    parts = promise.divide(Windows.of(records[:own], options.window), chooses, tests=not options.test)
    if not options.test:
        return parts
    windows = Windows.of(records, options.window)
    if not len(tests := windows[windows.records >= own]):
        raise InputError(f"No test log has a whole window of {options.window:,} samples. Shorten --window.")
    return parts[0], parts[1], tests
