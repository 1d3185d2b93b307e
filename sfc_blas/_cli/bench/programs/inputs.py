"""What the programs share."""

from collections.abc import Callable
from typing import Any

import numpy as np

Program = Callable[[], Any]


def uniform(*shape: int, dtype: type[np.floating] = np.float32) -> Any:
    return np.random.default_rng(shape).random(shape).astype(dtype)


def normal(*shape: int) -> Any:
    return np.random.default_rng(shape).standard_normal(shape)
