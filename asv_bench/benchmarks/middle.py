"""Products of middle size, beside oneDNN."""

from checkout._cli.bench.contenders import ONEDNN, onednn_problem
from checkout._cli.bench.harness import OURS
from checkout._cli.bench.operands import Types
from checkout._cli.bench.product_suite import PREPACKED, ProductSuite
from checkout._cli.bench.suites import SUITES

from .common import measured, our_time_over_peer, require_native_loop, settings, skip_unless

KINDS = {
    "cubes": [x for x in SUITES["middle"] if x.m == x.n == x.k],
    "seeded": [x for x in SUITES["middle"] if not (x.m == x.n == x.k or x.batch)],
    "stacks": [x for x in SUITES["middle"] if x.batch],
}


class Middle:
    """The middle suite, with seed 0. Both sides pack their weights, except in the stacks."""

    params = (list(KINDS), ("float32", "bfloat16", "int8"))
    param_names = ("shapes", "dtype")
    timeout = 600

    def setup(self, *_: str) -> None:
        require_native_loop()
        skip_unless(not onednn_problem())

    def track_time_over_onednn(self, kind: str, dtype: str) -> float:
        packs = kind != "stacks"
        options = settings(peers=(ONEDNN,), prepacked=packs)
        run = measured(ProductSuite(options, "middle", KINDS[kind], Types.parse(dtype)))
        return our_time_over_peer(run, OURS + PREPACKED if packs else OURS)

    track_time_over_onednn.pretty_name = "Middle sizes: our time over oneDNN's"
    track_time_over_onednn.unit = "our time / oneDNN's time"
