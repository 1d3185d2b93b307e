"""The benchmark's shapes. Needs the standard library only, so that any harness can load it."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import product
from random import Random
from typing import Literal

LAYOUTS = ("NN", "NT", "TN", "TT")
LARGEST_SIZE = 2**48

_BETWEEN_SIZES = r"[\sxX*\N{MULTIPLICATION SIGN}]+"


def commas_group_thousands(text: str) -> bool:
    """Tell whether something else separates the sizes, as in ``4,096 4,096 512``."""
    words = re.split(_BETWEEN_SIZES, text.strip())
    return len(words) >= 3 and all(
        re.fullmatch(r"([a-zA-Z]=)?[1-9]\d{0,2}(,\d{3})+(:\w+)?", word)
        for word in words
        if "," in word
    )


def refuse_ambiguous_commas(text: str) -> None:
    """For a text whose commas separate values: nobody means 4 and 96 by ``4,096``."""
    if match := re.search(r"(?<![\w.])([1-9]\d{0,2}),(0\d\d)(?![\d.])", text):
        raise ValueError(
            f"{match[0]!r} may mean {match[1]}{match[2]}, or {match[1]} and {int(match[2])};"
            " write each number in digits only"
        )


@dataclass(frozen=True)
class Case:
    """One product: (m, k) @ (k, n), or a stack of `batch` of them."""

    m: int
    n: int
    k: int
    # A letter per operand. N is row-major; T is a transposed matrix or a vector with a step of 2.
    layout: str = "NN"
    batch: int | None = None
    # "shared" has one right operand for the whole stack; "gram" is x.T @ x on one buffer.
    form: Literal["matrices", "shared", "matvec", "vecmat", "inner", "gram"] = "matrices"

    @staticmethod
    def parse(text: str) -> "Case":
        """Read 512, 512^3, MxNxK, M,N,K or BxMxNxK, each with an optional layout such as :NT."""
        sizes, _, layout = text.upper().partition(":")
        if commas_group_thousands(sizes):
            sizes = sizes.replace(",", "")
        refuse_ambiguous_commas(sizes)
        if cube := re.fullmatch(r"\s*(\d+)(\^3)?\s*", sizes):
            words = [cube[1]] * 3
        else:
            words = re.split(r"\s*[X,*\N{MULTIPLICATION SIGN}]\s*|\s+", sizes.strip("() "))
        if len(words) not in (3, 4) or not all(word.isdecimal() for word in words):
            raise ValueError(f"{text!r} is not a shape such as 512, 512x256x64 or 512,256,64")
        if layout and layout not in LAYOUTS:
            raise ValueError(f"the layout in {text!r} is not one of {', '.join(LAYOUTS)}")
        if max(map(Decimal, words)) > LARGEST_SIZE:
            raise ValueError(f"{text!r} has a size above the limit of 2^48")
        if not all(map(int, words)):
            raise ValueError(f"{text!r} has a size of 0, which leaves nothing to time")
        *batch, m, n, k = map(int, words)
        return Case(m, n, k, layout or "NN", batch[0] if batch else None)

    def __str__(self) -> str:
        sizes = "x".join(str(size) for size in (self.batch, self.m, self.n, self.k) if size)
        layout = "" if self.layout == "NN" else f":{self.layout}"
        return sizes + layout + ("" if self.form == "matrices" else f" {self.form}")

    @property
    def a_shape(self) -> tuple[int, ...]:
        return (self.k,) if self.form in ("vecmat", "inner") else (*self._stack, self.m, self.k)

    @property
    def b_shape(self) -> tuple[int, ...]:
        if self.form in ("matvec", "inner"):
            return (self.k,)
        return (self.k, self.n) if self.form == "shared" else (*self._stack, self.k, self.n)

    @property
    def c_shape(self) -> tuple[int, ...]:
        return self.a_shape[:-1] + self.b_shape[1:][-1:]

    @property
    def multiply_adds(self) -> int:
        return (self.batch or 1) * self.m * self.n * self.k

    @property
    def _stack(self) -> tuple[int, ...]:
        return (self.batch,) if self.batch else ()

    def shrunk(self, multiply_adds: int) -> "Case":
        """The same kind of product, its largest size halved until it is no more work than that."""
        case = self
        while case.multiply_adds > multiply_adds:
            largest = max(case.batch or 1, case.m, case.n, case.k)
            half = (largest + 1) // 2
            if case.batch == largest:
                case = replace(case, batch=half)
            elif case.k == largest:
                case = replace(case, k=half)
            elif case.form == "gram":
                case = replace(case, m=half, n=half)
            else:
                case = replace(case, m=half) if case.m == largest else replace(case, n=half)
        return case


def _cubes(*sizes: int) -> tuple[Case, ...]:
    return tuple(Case(size, size, size) for size in sizes)


def _grid(*sizes: int) -> tuple[Case, ...]:
    return tuple(Case(m, n, k) for m, n, k in product(sizes, repeat=3))


def _middle(seed: int) -> tuple[Case, ...]:
    rng = Random(seed)

    def side() -> int:
        return int(96 * (640 / 96) ** rng.random())

    return (
        *_cubes(128, 256, 512),
        *(Case(side(), side(), side()) for _ in range(12)),
        # These are the two products of attention, with heads of 64.
        Case(256, 512, 64, "NT", batch=6),
        Case(256, 64, 512, batch=6),
        Case(128, 128, 64, batch=96),
        Case(128, 128, 64, "NT", batch=96),
    )


# Primes, so that no tile size divides them.
_ODD = [(101, 103, 107), (331, 257, 509), (1009, 997, 1013), (2999, 211, 1499), (601, 2503, 307)]
# (N, K) of Llama-3-8B's projections: query and output, key and value, gate and up, down.
_PROJECTIONS = [(4096, 4096), (1024, 4096), (14336, 4096), (4096, 14336)]
# (N, K) of weights, from those that fit in a cache to those that come from memory.
WEIGHT_SHAPES = [(768, 768), (3072, 768), (768, 3072), (2048, 2048), (4096, 4096)]

SUITES: dict[str, tuple[Case, ...]] = {
    "default": (
        *_cubes(64, 512, 1024, 2048),
        Case(1009, 997, 1013, "NT"),
        Case(32, 32, 500_000),
        Case(8, 4096, 4096),
        Case(4096, 4096, 16),
        Case(16, 16, 16, batch=10_000),
    ),
    "paper": _grid(512, 1024, 2048, 4096, 8192),
    "paper-quick": _grid(512, 1024, 2048),
    "odd": tuple(Case(m, n, k, layout) for m, n, k in _ODD for layout in LAYOUTS),
    "skinny": (
        Case(32, 32, 500_000),
        Case(8, 8, 2_000_000),
        Case(500_000, 16, 16),
        Case(8, 4096, 4096),
        Case(32, 4096, 4096),
        Case(1, 4096, 4096),
        Case(4096, 4096, 16),
    ),
    "small": _cubes(4, 8, 16, 24, 32, 48, 64, 96, 128, 192, 256),
    "middle": _middle(0),
    "stacks": (
        Case(3, 3, 3, batch=100_000),
        Case(4, 4, 4, batch=100_000),
        Case(8, 8, 8, batch=20_000),
        Case(16, 16, 16, batch=10_000),
        Case(32, 32, 32, batch=2000),
        Case(64, 64, 64, batch=500),
        Case(16, 128, 64, batch=200, form="shared"),
    ),
    "vector": (
        *(Case(n, 1, n, ab, form="matvec") for n in (512, 4096) for ab in ("NN", "TN")),
        *(Case(1, n, n, ab, form="vecmat") for n in (512, 4096) for ab in ("NN", "NT")),
        *(Case(1, 1, k, ab, form="inner") for k in (10_000, 10_000_000) for ab in ("NN", "TT")),
        *(Case(n, n, k, "TN", form="gram") for n, k in [(64, 100_000), (512, 4096), (2048, 2048)]),
    ),
    "llm": tuple(Case(tokens, n, k) for tokens in (1, 128, 1024) for n, k in _PROJECTIONS),
    "weights": tuple(Case(m, n, k) for n, k in WEIGHT_SHAPES for m in (1, 2, 4, 8, 16, 64, 256)),
}
# These draw other shapes for another seed.
SEEDED_SUITES = {"middle": _middle}
