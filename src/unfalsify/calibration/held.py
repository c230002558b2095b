"""The disturbances of a result that had to lie in its set."""

import numpy as np

from .._util.arrays import Array
from ..result import Result, by_record
from ..verification.ledger import selected


def held_disturbances(result: Result) -> Array:
    """From every record, one a row."""
    if result.w is None:
        return np.empty((0, result.problem._dimensions.nw))
    return np.concatenate([w[selected(result, record)] for record, w in enumerate(by_record(result.w))])
