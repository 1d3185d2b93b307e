"""Products with 8-bit and 4-bit weights, beside our float32 and ONNX Runtime's MatMulNBits."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import ceil
from statistics import geometric_mean, median
from typing import Any

import numpy as np

import sfc_blas as sb

from ..._base.tables import aligned
from .contenders import OURS, PACKING_PEER, Call
from .report import duration
from .stopwatch import Stopwatch, median_speedup, take_turns
from .suites import WEIGHT_SHAPES

QUANTIZED = "quantized"
FLOAT32 = "our float32"
ROWS = 1, 4, 16, 64, 512
# One row meets weights of this (N, K) from memory, in turn as many copies as fill these bytes.
FAR_SHAPE, FAR_BYTES = (4096, 4096), 384 << 20
# MatMulNBits computes in float32 at the first level, and rounds the activations at the second.
ACCURACY_LEVELS = 1, 4
TOLERANCE = 0.02  # Rounding normal activations to 8 bits gives a relative error of about 0.5%.


@dataclass
class Outcome:
    m: int
    n: int
    k: int
    quantize: str
    is_far: bool = False
    seconds: dict[str, list[float]] = field(default_factory=dict)
    wrong: set[str] = field(default_factory=set)

    @property
    def problem(self) -> str:
        return f"{self.m}x{self.n}x{self.k}" + (" from memory" if self.is_far else "")

    def speed(self, other: str) -> float | None:
        """Our speed over that of the fastest correct contender whose name starts so."""
        names = [x for x in self.seconds if x.startswith(other) and x not in self.wrong]
        speeds = (median_speedup(self.seconds[OURS], self.seconds[name]) for name in names)
        return min(speeds, default=None)


def problems() -> list[Outcome]:
    sizes = [(m, n, k, False) for n, k in WEIGHT_SHAPES for m in ROWS] + [(1, *FAR_SHAPE, True)]
    return [Outcome(m, n, k, kind, far) for kind in ("int8", "int4") for m, n, k, far in sizes]


def measure(outcome: Outcome, has_peer: bool, threads: int, rounds: int) -> None:
    """Every contender gets the same integers, in our default groups."""
    random, bits = np.random.default_rng(0), int(outcome.quantize[-1])
    kind: Any = outcome.quantize
    group = sb.pack(np.zeros((outcome.k, 1)), quantize=kind).group or 1
    a = random.standard_normal((outcome.m, outcome.k), np.float32)
    integers = random.integers(0, 2**bits, (outcome.k, outcome.n), np.uint8)
    scales = random.uniform(0.5, 1, (outcome.k // group, outcome.n)).astype(np.float32)
    weights = sb.pack(integers, quantize=kind, scales=scales, zero_points=2 ** (bits - 1))
    floats = sb.pack(np.asarray(weights))

    def calls_on_copies(packed: Any) -> list[Call]:
        count = ceil(FAR_BYTES / packed.nbytes) if outcome.is_far else 1
        copies = [packed, *(pickle.loads(pickle.dumps(packed)) for _ in range(count - 1))]
        return [partial(sb.matmul, a, each) for each in copies]

    calls = {OURS: calls_on_copies(weights), FLOAT32: calls_on_copies(floats)}
    if has_peer and not outcome.is_far:
        from .onnx_peer import bind_quantized

        for level in ACCURACY_LEVELS:
            call = bind_quantized(a, integers, scales, bits, level, threads)
            calls[f"{PACKING_PEER}, level {level}"] = [call]
    expected = a @ floats
    watches = {name: Stopwatch(each) for name, each in calls.items()}
    for name in take_turns(list(watches), rounds):
        seconds, result = watches[name].turn()
        outcome.seconds.setdefault(name, []).append(seconds)
        if not np.linalg.norm(result - expected) <= TOLERANCE * np.linalg.norm(expected):
            outcome.wrong.add(name)


def figures(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    results = [
        {
            "problem": each.problem,
            "quantize": each.quantize,
            "to_peer": each.speed(PACKING_PEER),
            "to_float32": each.speed(FLOAT32),
            "correct": OURS not in each.wrong,
            "seconds": each.seconds,
        }
        for each in outcomes
    ]
    return {"results": results}


def table(outcomes: Sequence[Outcome]) -> str:
    def times(speed: float | None) -> str:
        return f"{speed:.2f}x" if speed else "-"

    rows = [
        {
            "problem": each.problem,
            "weights": each.quantize,
            OURS: duration(median(each.seconds[OURS])),
            f"to {FLOAT32}": times(each.speed(FLOAT32)),
            "to MatMulNBits": times(each.speed(PACKING_PEER)),
        }
        for each in outcomes
    ]
    lines = [aligned(rows)]
    for kind in "int8", "int4":
        speeds = [
            x for each in outcomes if each.quantize == kind and (x := each.speed(PACKING_PEER))
        ]
        if speeds:
            mean, worst = times(geometric_mean(speeds)), times(min(speeds))
            lines.append(f"{kind} to MatMulNBits: geometric mean {mean}, worst {worst}")
    return "\n".join(lines)


def wrong_results(outcomes: Sequence[Outcome]) -> list[str]:
    return [f"wrong result for {x.problem} in {x.quantize}" for x in outcomes if OURS in x.wrong]
