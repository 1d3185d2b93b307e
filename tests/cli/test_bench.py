"""The parts of the benchmark on which the fairness of its figures rests."""

import threading
import time
import tracemalloc
from functools import partial

import numpy as np
import pytest
from sfc_blas._cli.bench.measure import Settings, measure

import sfc_blas as sb
from sfc_blas._cli.bench import contenders, load, report, stopwatch
from sfc_blas._cli.bench.contenders import UnsupportedError, line_up
from sfc_blas._cli.bench.operands import Types, copy_operands, make_operands
from sfc_blas._cli.bench.reference import Reference
from sfc_blas._cli.bench.results import Group, Result, Timing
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
def test_every_contender_computes_the_same_product(name, peer):
    pytest.importorskip(peer)
    for case in EVERY_FORM:
        for contender in line_up(Types.parse(name), [peer], prepacked=True):
            a, b = make_operands(case, contender.types)
            try:
                call = contender.bind(a, b, contender.types)
            except UnsupportedError:
                assert contender.name != "sfc_blas"
                assert name != "float32" or case.form != "matrices" or case.batch
                continue
            result = contender.to_numpy(call())
            assert Reference(case, contender.types, a, b).accepts(result), (contender.name, case)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_scipy_copies_no_operand(layout):
    a, b = make_operands(Case(8, 8, 10_000, layout), FLOAT32)
    call = line_up(FLOAT32, ["scipy"])[-1].bind(a, b, FLOAT32)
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


def test_summary():
    def result(size, flops, ours, *peers):
        timings = [Timing("ours", "ours", flops, seconds=ours)]
        timings += [Timing(str(i), "peer", flops, seconds=s) for i, s in enumerate(peers)]
        return Result(Case(size, size, size), FLOAT32, timings, peaks=[1e9, 4e9, 3e9])

    # Per round 2, 2 and 0.5, so the median ratio is 2 although the median times are equal.
    drifting = result(1, 2e9, [1, 2, 4], [2, 4, 2], [9, 9, 9])
    losing = result(2, 8e9, [4, 4, 4], [2, 2, 2])
    summary = Group("", FLOAT32, [], [drifting, losing]).summaries()["ours"]
    assert summary.gflops == pytest.approx(10 / 6)
    assert summary.share_of_peak == pytest.approx(2 / 4)  # The best turn of each.
    to_peer = summary.to_fastest_peer
    assert (to_peer.whm, to_peer.geometric_mean) == pytest.approx((1, 1))
    assert (to_peer.worst, to_peer.worst_shape) == (0.5, "2x2x2")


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


def test_a_hopeless_peer_is_skipped_and_gets_no_figure(monkeypatch):
    shapes = slow_numpy(monkeypatch, per_multiply_add=3e-8)
    case, types = Case(512, 512, 512), Types.parse("bfloat16")
    group = Group("", types, [case], [measure(case, types, Settings(1, ("numpy",), rounds=1))])
    assert (512, 512, 512) not in shapes
    contenders = report.figures(group)["results"][0]["contenders"]
    assert contenders["numpy"] == {"role": "peer", "status": "skipped"}
    assert contenders["sfc_blas"]["ratio"] is None
    assert "slow: not run" in report.table(group, threads=1)


def test_a_peer_that_only_stalls_is_not_skipped(monkeypatch):
    slow_numpy(monkeypatch, 0.11)
    result = measure(Case(512, 512, 256), Types.parse("bf16"), Settings(1, ("numpy",), rounds=1))
    assert [peer.status for peer in result.peers] == ["timed"]


@pytest.mark.parametrize(("seconds", "turns", "status"), [(0.3, 1, "dropped"), (0.04, 3, "timed")])
def test_the_fastest_peer_is_timed_once_only_if_no_stall_explains_it(
    seconds, turns, status, monkeypatch
):
    slow_numpy(monkeypatch, seconds)
    ours, peer = measure(Case(8, 8, 8), FLOAT32, Settings(1, ("numpy",), rounds=3)).timings
    assert (len(ours.seconds), len(peer.seconds), peer.status) == (3, turns, status)


@pytest.mark.parametrize(("available", "warns"), [(19.5, False), (11.0, True)])
def test_a_busy_machine_is_called_out(available, warns, monkeypatch):
    monkeypatch.setattr(load, "_readings", iter([(5.0, 100.0), (15.0, 100 + available)]).__next__)
    timing = Timing("ours", "ours", 1, seconds=[1.0])
    result = Result(Case(1, 1, 1), FLOAT32, [timing], peaks=[1e9])
    group = Group("", FLOAT32, [], [result], load.LoadMeter().free_cpus())
    assert ("Do not rely" in report.table(group, threads=2)) == warns


def test_strassen_contenders_are_timed_apart_and_plan_their_levels():
    levels = {}
    for contender in line_up(FLOAT32, [], strassen=True):
        with contender.configured():
            levels[contender.name] = sb.plan(8192, 8192, 8192, "float32").strassen
    assert levels == {"sfc_blas": 0, "strassen-1": 1, "strassen-2": 2}
