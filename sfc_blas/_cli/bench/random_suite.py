"""Random products as users write them: ``a @ b`` without and with ``install()``."""

import operator
from collections.abc import Iterator, Sequence
from functools import partial
from random import Random
from statistics import fmean
from typing import NamedTuple

import sfc_blas as sb

from .harness import Contender, Run, Settings, Suite
from .operands import Array, Types, make_operands
from .reference import Reference
from .results import Result
from .stopwatch import Stopwatch
from .suites import LAYOUTS, Case

PRODUCTS = 240
DTYPES = ("float64",) * 3 + ("float32",) * 2 + ("complex128", "complex64")
NUMPY, INSTALLED, NUMPY_AGAIN = "numpy", "installed", "numpy again"
# A pause before every turn would take minutes. More products in a pass would hold more operands,
# and let the machine drift further between contenders.
PRODUCTS_IN_A_PASS = 20
WARM_UP_SECONDS, TURN_SECONDS = 0.002, 0.005


class Product(NamedTuple):
    case: Case
    types: Types

    def __str__(self) -> str:
        return f"{self.case} in {self.types}"


def draw(seed: int) -> list[Product]:
    """The suite, smallest product first."""
    uniform = Random(seed).random  # The one method that Python keeps the same across versions.

    def size() -> int:
        return 1 if uniform() < 0.1 else round(2 * 3000 ** uniform())

    def choice(names: Sequence[str]) -> str:
        return names[int(uniform() * len(names))]

    products: list[Product] = []
    while len(products) < PRODUCTS:
        case = Case(size(), size(), size(), choice(LAYOUTS))
        if 2e3 < case.multiply_adds < 6e8:
            products.append(Product(case, Types.parse(choice(DTYPES))))
    # Thus no small product runs beside threads that a large one left spinning.
    return sorted(products, key=lambda product: product.case.multiply_adds)


class RandomSuite(Suite[Product]):
    name, options, peers = "random", ("seed", "threads", "scaling"), (NUMPY,)
    complaint = "wrong result under install() for {case}"
    most_rows = 15

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.title = f"random, seed {settings.seed}"
        self.cases, self.cases_in_a_pass = draw(settings.seed), PRODUCTS_IN_A_PASS
        sizes = [types.bytes_moved(case) for case, types in self.cases]
        starts = range(0, len(sizes), PRODUCTS_IN_A_PASS)
        self.bytes_needed = max(sum(sizes[start : start + PRODUCTS_IN_A_PASS]) for start in starts)

    def contenders(self, product: Product) -> Iterator[Contender]:
        a, b = make_operands(*product)
        reference = Reference(*product, a, b)
        watch = Stopwatch([partial(operator.matmul, a, b)])
        turn = partial(watch.run, WARM_UP_SECONDS, TURN_SECONDS)

        def is_wrong(result: Array) -> bool:
            return result.dtype != product.types.c or not reference.accepts(result)

        # NumPy is in the middle, so that both ratios are between neighbours in time. Against
        # itself it can lose and be timed again as we can, or it would overstate the noise.
        yield Contender(INSTALLED, "ours", turn, is_wrong, sb.installed, rivals=[NUMPY])
        yield Contender(NUMPY, "peer", turn, is_wrong)
        yield Contender(NUMPY_AGAIN, "peer", turn, is_wrong, rivals=[NUMPY])

    def groups(self, product: Product) -> Sequence[str]:
        return "all", str(product.types)

    def notes(self, run: Run) -> Iterator[str]:
        shares = (f"{name} {share_handed_back(some):.1%}" for name, some in run.groups().items())
        yield f"handed back to NumPy: {', '.join(shares)}"


def share_handed_back(results: Sequence[Result]) -> float:
    return fmean(not result.ours.paths for result in results)
