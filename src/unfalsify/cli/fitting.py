"""The model that is fitted to the logs, and the parts into which a calibration divides them."""

from argparse import Namespace
from collections.abc import Sequence

from .._util.arrays import whole_number
from .._util.words import counted
from ..alignment.records import as_records
from ..calibration.promise import Promise
from ..calibration.windows import Windows
from ..censoring import OutputRange, censored, checked_range
from ..data import Data
from ..errors import InputError
from ..identification.identify import Identification, identified, least_samples
from ..linear.settings import Settings
from ..models.arx import fit_arx
from ..models.linear import LinearModel
from ..sets import Box
from .terminal import one_each, working


def fitted_model(options: Namespace, records: Sequence[Data]) -> LinearModel:
    if options.fit != "pessimistic":
        return fit_arx(_for_the_fit(options, records), *options.arx)
    return fit_arx(
        _for_the_fit(options, records), *options.arx, objective="pessimistic", noise=_noise(options, records)
    )


def identified_model(options: Namespace, records: Sequence[Data], settings: Settings) -> Identification:
    """It may use half of the time that is left, unless it is all that the command does."""
    part, share = _for_the_fit(options, records), 1 if options.command == "identify" else 1 / 2
    logged = sum(map(len, records[: len(records) - len(options.test)]))
    with working("Finding a model") as shown:
        own, data = Settings(**settings.options(share), progress=shown), as_records(part if len(part) > 1 else part[0])
        return identified(data, options.horizon, options.orders, _noise(options, records), own, logged)


def holds_back(options: Namespace, records: Sequence[Data]) -> bool:
    """Whether the fit must leave data for a calibration. For `run` it does if the log is long enough."""
    if options.command != "run":
        return options.command in ("calibrate", "band", "tube")
    if options.model is not None or options.arx is not None:
        return False
    whole = len(Windows.spaced(records, options.horizon, 0, options.horizon)) * options.horizon
    return whole >= 3 * least_samples(records, options.horizon) and max(map(len, records)) >= 9 * options.horizon


def divided(
    options: Namespace, records: Sequence[Data], chooses: bool, gap: int = 0
) -> tuple[Windows, Windows, Windows]:
    """The windows that choose the model and the shape, those to score, and those to test. Test logs come last."""
    own, promise = len(records) - len(options.test), Promise(options.coverage, options.confidence)
    if options.command == "calibrate":
        name, length = "--window", Windows.of(records[:own], options.window).length
    else:
        name, length = "--horizon", whole_number(options.horizon, "--horizon", minimum=1)
    windows = Windows.spaced(records, length, gap, length + gap)
    parts = promise.divide(windows[windows.records < own], chooses, not options.test, length + gap)
    if not options.test:
        return parts
    if not len(tests := windows[windows.records >= own]):
        raise InputError(f"No test log has a whole window of {length + gap:,} samples. Shorten {name}.")
    return parts[0], parts[1], tests


def range_of(options: Namespace, ny: int) -> OutputRange | None:
    if options.output_range is None:
        return None
    if len(options.output_range) not in (1, ny):
        raise InputError(
            f"--output-range needs one range, or one for each of {counted(ny, 'output')}, but it has "
            f"{len(options.output_range)}."
        )
    return checked_range(list(zip(*options.output_range, strict=True)), ny)


def _for_the_fit(options: Namespace, records: Sequence[Data]) -> Sequence[Data]:
    """Before a calibration, only the windows that are neither scored nor tested. A saturated value is missing."""
    if (ends := range_of(options, records[0].y.shape[1])) is not None:
        records = [record._with(y=(own := censored(record, ends)).y, _has_gaps=own._has_gaps) for record in records]
    return divided(options, records, chooses=True)[0].data(records) if holds_back(options, records) else records


def _noise(options: Namespace, records: Sequence[Data]) -> Box | None:
    return options.noise and Box(one_each(options.noise, records[0].y.shape[1], "--noise", "output"))
