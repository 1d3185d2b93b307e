"""Products with 8-bit and 4-bit weights, beside ours with float32 weights."""

from inspect import signature
from statistics import geometric_mean

from checkout._cli.bench import quantized_suite

import sfc_blas as sb

from .common import skip_unless

ROUNDS = 3


class Quantized:
    """The products of the quantized suite that have one number of rows."""

    params = (("int8", "int4"), quantized_suite.ROWS)
    param_names = ("quantize", "rows")

    def setup(self, _quantize: str, _rows: int) -> None:
        skip_unless("quantize" in signature(sb.pack).parameters)

    def track_time_over_float32(self, quantize: str, rows: int) -> float:
        outcomes = [x for x in quantized_suite.problems() if (x.quantize, x.m) == (quantize, rows)]
        for each in outcomes:
            quantized_suite.measure(each, False, sb.info()["threads"], ROUNDS)
        if wrong := quantized_suite.wrong_results(outcomes):
            raise AssertionError(wrong)
        speeds = [each.speed(quantized_suite.FLOAT32) for each in outcomes]
        return round(1 / geometric_mean(speeds), 3)

    track_time_over_float32.pretty_name = "Our time with quantised weights over that with float32"
    track_time_over_float32.unit = "quantised time / float32 time"
