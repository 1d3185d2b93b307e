"""The parts of the benchmark on which the fairness of its figures rests."""

import threading
import time
import tracemalloc
from functools import partial

import numpy as np
import pytest

import sfc_blas as sb
from sfc_blas._cli.bench import contenders, report, stopwatch
from sfc_blas._cli.bench.harness import Settings, measure
from sfc_blas._cli.bench.operands import Types, copy_operands, make_operands
from sfc_blas._cli.bench.product_suite import ProductSuite
from sfc_blas._cli.bench.reference import Reference
from sfc_blas._cli.bench.suites import LAYOUTS, SUITES, Case

FLOAT32 = Types.parse("float32")
EVERY_FORM = [
    *(Case(9, 14, 33, layout) for layout in LAYOUTS),
    Case(9, 14, 33, "NT", batch=40),
    Case(9, 14, 33, batch=3, form="shared"),
    *(case.shrunk(2000) for case in SUITES["vector"]),
]
EVERY_TYPE = (
    "float32 float64 bfloat16 float16 float8_e4m3fn float8_e5m2 complex64 complex128 bool int8 "
    "uint8 uint8@int8 int8:int8 int16 int32 int64 uint64 bf16:f32 f32@bf16 f32@complex64"
)


@pytest.mark.parametrize("text", ["512", "512^3", "512x512x512", "512X512X512", "(512, 512, 512)"])
def test_ways_to_type_a_shape(text):
    assert Case.parse(text) == Case(512, 512, 512)


def test_a_printed_shape_can_be_typed():
    assert Case.parse("7x2x3x4:nt") == Case(2, 3, 4, "NT", batch=7)
    for case in (*SUITES["default"], *SUITES["odd"]):
        assert Case.parse(str(case)) == case


def test_operations_and_default_result_types():
    case = Case(2, 3, 5, batch=7)
    flops = [Types.parse(text).flops(case) for text in ("f32", "f32@complex64", "complex64")]
    assert flops == [420, 840, 1680]
    assert [str(Types.parse(t)) for t in ("int8", "int8:int8", "bf16")] == [
        "int8:int32",
        "int8",
        "bfloat16",
    ]


@pytest.mark.parametrize("case", EVERY_FORM, ids=str)
def test_operands_and_their_cold_copies_have_the_layout_asked_for(case):
    a, b = make_operands(case, FLOAT32)
    assert (a.shape, b.shape, (a @ b).shape) == (case.a_shape, case.b_shape, case.c_shape)
    assert "".join("N" if x.flags.c_contiguous else "T" for x in (a, b)) == case.layout
    new_a, new_b = copy_operands(a, b)
    assert (new_a.strides, new_b.strides) == (a.strides, b.strides)
    assert not np.shares_memory(new_a, a)
    assert np.shares_memory(new_a, new_b) == np.shares_memory(a, b) == (case.form == "gram")


@pytest.mark.parametrize("peer", contenders.PEERS)
@pytest.mark.parametrize("name", EVERY_TYPE.split())
def test_every_contender_computes_the_same_product(name, peer, monkeypatch):
    pytest.importorskip(peer)
    monkeypatch.setattr(stopwatch.Stopwatch, "turn", lambda watch: (1, next(watch._calls)()))
    suite = ProductSuite(Settings(1, (peer,), prepacked=True), "", [], Types.parse(name))
    for case in EVERY_FORM:
        _peak, *others = suite.contenders(case)
        for contender in others:
            if contender.turn:
                assert not contender.error(contender.turn()[1]), (contender.name, case)
            else:
                assert contender.name != "sfc_blas"
                assert name != "float32" or case.form != "matrices" or case.batch


@pytest.mark.parametrize("layout", LAYOUTS)
def test_scipy_copies_no_operand(layout):
    a, b = make_operands(Case(8, 8, 10_000, layout), FLOAT32)
    call = contenders.peers(["scipy"], 1)["scipy"](a, b, FLOAT32)
    tracemalloc.start()
    call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < a.nbytes / 10


@pytest.mark.parametrize("name", ["float32", "float64", "bfloat16", "complex64", "int32", "bool"])
@pytest.mark.parametrize("case", [Case(300, 200, 100), Case(4, 4, 500_000)], ids=str)
def test_the_check_notices_faults(name, case):
    types = Types.parse(name)
    a, b = make_operands(case, types)
    accepts = Reference(case, types, a, b).accepts
    right = (a @ b).astype(types.c)
    assert accepts(right)
    assert not accepts(np.zeros_like(right))
    assert not accepts(right[:-1])
    assert not accepts((a[:, : case.k // 2] @ b[: case.k // 2]).astype(types.c))
    right[-1, -1] = not right[-1, -1] if types.c.kind in "bi" else np.nan
    assert not accepts(right)


def test_the_check_notices_a_lower_precision():
    case = Case(64, 64, 512)
    a, b = make_operands(case, FLOAT32)
    assert not Reference(case, FLOAT32, a, b).accepts(a @ b.astype(np.float16))


def test_a_turn_reports_the_time_of_one_call():
    seconds, _ = stopwatch.Stopwatch([partial(time.sleep, 0.0002)]).turn()
    assert 0.0002 <= seconds < stopwatch.TURN_SECONDS


def test_no_cold_copy_is_used_twice_between_sweeps():
    sweep, uses = np.zeros(1, np.int64), []
    calls = [lambda copy=copy: uses.append((copy, int(sweep[0]))) for copy in range(3)]
    stopwatch.Stopwatch(calls, sweep).turn()
    assert len(set(uses)) == len(uses) > 3


def test_the_pause_outlasts_a_spinning_thread(monkeypatch):
    monkeypatch.setattr(stopwatch, "QUIET_SECONDS", 0.1)  # Room for a busy machine.
    end = time.perf_counter() + 0.25

    def spin():
        while time.perf_counter() < end:
            pass

    spinner = threading.Thread(target=spin)
    spinner.start()
    stopwatch.wait_until_quiet()
    assert time.perf_counter() >= end
    spinner.join()


def slow_numpy(monkeypatch, seconds=0.0, per_multiply_add=0.0):
    """Slow NumPy down; returns the shapes that it is called with."""
    shapes = []

    def multiply(a, b):
        shapes.append((*a.shape, b.shape[1]))
        time.sleep(seconds + per_multiply_add * a.size * b.shape[1])
        return np.einsum("ij,jk", a.astype("f"), b.astype("f"))  # No threads, which could stall.

    monkeypatch.setattr(contenders, "_numpy", lambda a, b, _: partial(multiply, a, b))
    return shapes


def beside_numpy(case, dtype, rounds):
    suite = ProductSuite(Settings(1, ("numpy",), rounds=rounds), "", [case], Types.parse(dtype))
    (run,) = measure([suite])
    return run


def test_a_hopeless_peer_is_skipped_and_gets_no_figure(monkeypatch):
    shapes = slow_numpy(monkeypatch, per_multiply_add=3e-8)
    run = beside_numpy(Case(512, 512, 512), "bfloat16", rounds=1)
    assert (512, 512, 512) not in shapes
    contenders = report.figures(run)["results"][0]["contenders"]
    assert contenders["numpy"] == {"role": "peer", "status": "skipped"}
    assert contenders["sfc_blas"]["ratio"] is None
    assert "slow: not run" in report.table(run)


def test_a_peer_that_only_stalls_is_not_skipped(monkeypatch):
    slow_numpy(monkeypatch, 0.11)
    (result,) = beside_numpy(Case(512, 512, 256), "bf16", rounds=1).results
    assert result.timings["numpy"].status == "timed"


@pytest.mark.parametrize(("seconds", "turns", "status"), [(0.3, 1, "dropped"), (0.04, 3, "timed")])
def test_the_fastest_peer_is_timed_once_only_if_no_stall_explains_it(
    seconds, turns, status, monkeypatch
):
    slow_numpy(monkeypatch, seconds)
    ours, peer = beside_numpy(Case(8, 8, 8), "float32", rounds=3).results[0].timed
    assert (len(ours.seconds), len(peer.seconds), peer.status) == (3, turns, status)


def test_strassen_is_timed_apart_and_plans_its_level():
    levels = {}
    suite = ProductSuite(Settings(1, strassen=True), "", [], FLOAT32)
    _peak, *ours = suite.contenders(Case(8, 8, 8))
    for contender in ours:
        with contender.context():
            levels[contender.name] = sb.plan(8192, 8192, 8192, "float32").strassen
    assert levels == {"sfc_blas": 0, "strassen-1": 1}
