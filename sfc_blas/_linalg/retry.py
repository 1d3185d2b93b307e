"""What becomes of a call in NumPy's style that the extension has not taken."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.foreign import any_foreign, call_on_views
from .._products.matmul import hand_back, has_own_rules


def retry(
    ours: Callable[..., Any], *operands: Any, wrapped: tuple[int, ...] = (0,), **options: Any
) -> Any:
    """Try again with plain arrays, or let NumPy deal with operands that are plain already.

    As in NumPy, the results at the positions in `wrapped` get the last operand's subclass.
    """
    if any_foreign(operands):
        return call_on_views(ours, *operands, **options)
    is_plain = all(type(each) is np.ndarray for each in operands)
    if is_plain or any(has_own_rules(x) and not isinstance(x, np.ndarray) for x in operands):
        return hand_back(getattr(np.linalg, ours.__name__), *operands, **options)
    result = ours(*map(np.asarray, operands), **options)
    wrap = getattr(operands[-1], "__array_wrap__", None)
    if wrap is None or not wrapped:
        return result
    if not isinstance(result, tuple):
        return wrap(result)
    results = (wrap(each) if i in wrapped else each for i, each in enumerate(result))
    return getattr(result, "_make", tuple)(results)
