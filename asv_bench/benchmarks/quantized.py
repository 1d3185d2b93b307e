"""Products with 8-bit and 4-bit weights, beside ours with float32 weights."""

from inspect import signature

from checkout._cli.bench import quantized_suite
from checkout._cli.bench.harness import OURS

import sfc_blas as sb

from .common import measured, settings, skip_unless


class Quantized:
    """The products of the quantized suite that have one number of rows."""

    params = (("int8", "int4"), quantized_suite.ROWS)
    param_names = ("quantize", "rows")

    def setup(self, _quantize: str, _rows: int) -> None:
        skip_unless("quantize" in signature(sb.pack).parameters)

    def track_time_over_float32(self, quantize: str, rows: int) -> float:
        suite = quantized_suite.QuantizedSuite(settings(peers=()))
        suite.cases = [x for x in suite.cases if (x.quantize, x.m) == (quantize, rows)]
        suite.has_peer = False
        summary = measured(suite).summaries(OURS, quantized_suite.FLOAT32)[quantize]
        return round(1 / summary.geometric_mean, 3)

    track_time_over_float32.pretty_name = "Our time with quantised weights over that with float32"
    track_time_over_float32.unit = "quantised time / float32 time"
