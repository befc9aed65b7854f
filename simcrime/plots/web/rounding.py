"""Numbers as a page's script takes them."""

from typing import Any

import numpy as np


def rounded(values: Any, decimals: int) -> list[Any]:
    """JSON has no NaN."""
    numbers = np.round(np.asarray(values, float), decimals) + 0.0
    written = numbers.astype(object)
    written[~np.isfinite(numbers)] = None
    return written.tolist()
