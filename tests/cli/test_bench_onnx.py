"""ONNX Runtime as the peer for packed weights."""

import json
from importlib.util import find_spec

import numpy as np
import pytest

from sfc_blas._cli import main
from sfc_blas._cli.bench import stopwatch
from sfc_blas._cli.bench.contenders import ONNX_PACKAGES, UnsupportedError, peers
from sfc_blas._cli.bench.operands import Types, make_operands
from sfc_blas._cli.bench.reference import Reference
from sfc_blas._cli.bench.suites import LAYOUTS, Case

# Not importorskip, which would load it before its telemetry is turned off.
pytestmark = pytest.mark.skipif(not all(map(find_spec, ONNX_PACKAGES)), reason="needs onnx")
CASES = [*(Case(9, 14, 33, x) for x in LAYOUTS), Case(9, 14, 33, "TN", batch=3, form="shared")]


def bind(a, b, types):
    return peers(["onnxruntime"], 1)["onnxruntime"](a, b, types)


@pytest.mark.parametrize("name", ["float32", "int8", "uint8", "uint8@int8"])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_it_computes_the_product(case, name):
    types = Types.parse(name)
    a, b = make_operands(case, types)
    if b.dtype == np.int8:
        b //= 2  # With 7 bits, no pair of products saturates 16.
    assert Reference(case, types, a, b).accepts(bind(a, b, types)())


@pytest.mark.parametrize(
    ("shape", "name"), [("8", "float64"), ("8", "int8:int8"), ("2x8x8x8", "f32")]
)
def test_other_products_are_declined(shape, name):
    types = Types.parse(name)
    with pytest.raises(UnsupportedError):
        bind(*make_operands(Case.parse(shape), types), types)


def test_it_has_our_threads_and_counts_against_packed_weights_only(monkeypatch, capsys):
    from sfc_blas._cli.bench.onnx_peer import onnxruntime

    monkeypatch.setattr(stopwatch, "LONGEST_PAUSE_SECONDS", 0)
    session, threads = onnxruntime.InferenceSession, []

    def spy(model, options, **others):
        threads.append(options.intra_op_num_threads)
        return session(model, options, **others)

    monkeypatch.setattr(onnxruntime, "InferenceSession", spy)
    command = "bench 4x64x64 --prepacked --peers onnxruntime --threads 1 --rounds 1 --json"
    assert main(command.split()) == 0
    out, table = capsys.readouterr()
    contenders = json.loads(out)["groups"][0]["results"][0]["contenders"]
    assert (threads, contenders["onnxruntime"]["correct"]) == ([1], True)
    packed = contenders["sfc_blas+prepacked"]
    assert (contenders["sfc_blas"]["ratio"], packed["ratio"]) == (
        None,
        packed["ratios"]["onnxruntime"],
    )
    assert "prepacked ratio" in table
