"""Time the random suite's products with and without `reproducible=True`: reproducible.py FILE."""

from collections.abc import Iterator, Sequence
from functools import partial

from script import run

import sfc_blas as sb
from sfc_blas._cli.bench.harness import OURS, Contender, Suite
from sfc_blas._cli.bench.operands import make_operands
from sfc_blas._cli.bench.random_suite import TURN_SECONDS, WARM_UP_SECONDS, Product, draw
from sfc_blas._cli.bench.stopwatch import Stopwatch


class ReproducibleSuite(Suite[Product]):
    name, cases, pauses, most_rows = "reproducible", draw(505), False, 15

    def contenders(self, product: Product) -> Iterator[Contender]:
        watch = Stopwatch([partial(sb.matmul, *make_operands(*product))])
        turn = partial(watch.run, WARM_UP_SECONDS, TURN_SECONDS)
        yield Contender(OURS, "ours", turn, context=partial(sb.config, reproducible=True))
        yield Contender("default", "peer", turn)

    def groups(self, product: Product) -> Sequence[str]:
        rows = product.case.m
        return ["1" if rows == 1 else "2 to 15" if rows < 16 else "16 or more"]


run(ReproducibleSuite)
