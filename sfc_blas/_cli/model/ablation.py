"""What the curve, the layers and the K blocks each gain on this machine."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._base.config import engine_options
from ..._base.dtypes import DType
from ..._products.matmul import matmul
from ..bench.harness import Contender, Settings, Suite, measure
from ..bench.results import Timing
from ..bench.stopwatch import repeated
from ..bench.suites import Case

VARIANTS: dict[str, Mapping[str, Any]] = {
    "as planned": {},
    "row order": {"row_order": True},
    "one layer": {"k_layers": 1},
    "one K block": {"k_block_factor": 1},
}


class _AblationSuite(Suite[Case]):
    name, pauses = "ablating", False
    complaint = "the product with {contender} differs from the planned one"

    def __init__(self, settings: Settings, case: Case, dtype: DType) -> None:
        super().__init__(settings)
        self.cases, self._dtype = [case], dtype

    def contenders(self, case: Case) -> Iterator[Contender]:
        rng, shapes = np.random.default_rng(0), (case.a_shape, case.b_shape)
        a, b = (rng.integers(-1, 2, shape, np.int8).astype(self._dtype) for shape in shapes)
        expected = matmul(a, b).tobytes()
        for name, options in VARIANTS.items():
            turn, context = repeated(partial(matmul, a, b)), partial(engine_options, **options)
            yield Contender(name, "ours", turn, lambda c: c.tobytes() != expected, context)


def ablate(case: Case, dtype: DType, settings: Settings) -> list[Timing]:
    (run,) = measure([_AblationSuite(settings, case, dtype)], progress=True)
    if run.faults:
        raise ArithmeticError(run.faults[0])
    return run.results[0].timed
