"""Products with 8-bit and 4-bit weights, beside our float32 and ONNX Runtime's MatMulNBits."""

import pickle
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from math import ceil
from typing import Any, Literal, NamedTuple

import numpy as np

import sfc_blas as sb

from .contenders import ONNX_PACKAGES, ONNX_RUNTIME
from .harness import OURS, Contender, Run, Settings, Suite
from .reference import distance_from
from .stopwatch import Stopwatch, Turn, repeated
from .suites import WEIGHT_SHAPES

FLOAT32 = "our float32"
ROWS = 1, 4, 16, 64, 512
# One row meets weights of this (N, K) from memory, in turn as many copies as fill these bytes.
FAR_SHAPE, FAR_BYTES = (4096, 4096), 384 << 20
# MatMulNBits computes in float32 at the first level, and rounds the activations at the second.
ACCURACY_LEVELS = 1, 4


class Problem(NamedTuple):
    m: int
    n: int
    k: int
    is_far: bool
    quantize: Literal["int8", "int4"]

    @property
    def label(self) -> str:
        return f"{self.m}x{self.n}x{self.k}" + (" from memory" if self.is_far else "")

    def __str__(self) -> str:
        return f"{self.label} in {self.quantize}"


class QuantizedSuite(Suite[Problem]):
    name, counts_wrong_peers = "quantized", False
    tolerance = 0.02  # Rounding normal activations to 8 bits gives a relative error of about 0.5%.

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        sizes = [(m, n, k, False) for n, k in WEIGHT_SHAPES for m in ROWS] + [(1, *FAR_SHAPE, True)]
        self.cases = [Problem(*each, kind) for kind in ("int8", "int4") for each in sizes]
        self.bytes_needed = 3 * FAR_BYTES
        self.has_peer = all(map(find_spec, ONNX_PACKAGES))

    def contenders(self, problem: Problem) -> Iterator[Contender]:
        """Every contender gets the same integers, in our default groups."""
        m, n, k, is_far, kind = problem
        random, bits = np.random.default_rng(0), int(kind[-1])
        group = sb.pack(np.zeros((k, 1)), quantize=kind).group or 1
        a = random.standard_normal((m, k), np.float32)
        integers = random.integers(0, 2**bits, (k, n), np.uint8)
        scales = random.uniform(0.5, 1, (k // group, n)).astype(np.float32)
        weights = sb.pack(integers, quantize=kind, scales=scales, zero_points=2 ** (bits - 1))
        floats = sb.pack(np.asarray(weights))
        error = distance_from(a @ floats)

        def on_copies(packed: Any) -> Turn:
            count = ceil(FAR_BYTES / packed.nbytes) if is_far else 1
            copies = [packed, *(pickle.loads(pickle.dumps(packed)) for _ in range(count - 1))]
            return Stopwatch([partial(sb.matmul, a, each) for each in copies]).turn

        yield Contender(OURS, "ours", on_copies(weights), error)
        yield Contender(FLOAT32, "reference", on_copies(floats), error)
        if self.has_peer and not is_far:
            from .onnx_peer import bind_quantized

            for level in ACCURACY_LEVELS:
                call = bind_quantized(a, integers, scales, bits, level, self.settings.threads)
                yield Contender(f"{ONNX_RUNTIME}, level {level}", "peer", repeated(call), error)

    def groups(self, problem: Problem) -> Sequence[str]:
        rows = "from memory" if problem.is_far else f"{problem.m} row(s)"
        return problem.quantize, f"{problem.quantize}, {rows}"

    def notes(self, run: Run) -> Iterator[str]:
        if not self.has_peer:
            yield "To compare with MatMulNBits: pip install onnx onnxruntime"
