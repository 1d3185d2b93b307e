"""The calls suite: what it draws, what it checks, and what it reports."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sfc_blas._cli import main
from sfc_blas._cli.bench import blas_calls, calls_suite, stopwatch
from sfc_blas._cli.bench.blas_calls import ROUTINES, BlasCall, BoundCall
from sfc_blas._cli.bench.calls_suite import CallsSuite, Loop, draw, is_normal, our_function
from sfc_blas._cli.bench.harness import Settings, measure
from sfc_blas._cli.bench.stopwatch import NativeCall


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(stopwatch, "LONGEST_PAUSE_SECONDS", 0)
    monkeypatch.setattr(stopwatch, "LOOP_SECONDS", 1e-9)
    for name in "TURN_SECONDS", "WARM_UP_SECONDS":
        monkeypatch.setattr(calls_suite, name, 0)


def faults(loop):
    suite = CallsSuite(Settings(1, rounds=1))
    suite.cases = [loop]
    return next(measure([suite])).faults


def test_the_loops_are_drawn_as_documented():
    loops = list(draw("float64", 1))
    assert loops == list(draw("float64", 1)) != list(draw("float64", 2))
    assert [len(loop.calls) for loop in loops] == 4 * ([1] * 7 + [100] * 3)
    calls = [call for loop in loops for call in loop.calls]
    assert {size for call in calls for size in call.sizes} == set(range(2, 81))
    assert len({(call.routine, call.letters) for call in calls}) == 4 + 4 + 16 + 16


def test_both_libraries_are_timed_and_right(monkeypatch, capsys):
    monkeypatch.setattr(calls_suite, "CUBES", (3,))
    monkeypatch.setattr(calls_suite, "LARGEST_SIDES", (10,))
    command = "bench --suite calls --dtype f32 c128 --seed 3 --rounds 1 --json"
    assert main(command.split()) == 0
    out, table = capsys.readouterr()
    (suite,) = json.loads(out)["suites"]
    assert len(suite["results"]) == 2 * 4 * 2
    for result in suite["results"]:
        ours, theirs = result["contenders"].values()
        assert (ours["correct"], theirs["correct"]) == (True, True), result["case"]
        assert ours["ratio"] == pytest.approx(theirs["seconds"][0] / ours["seconds"][0])
    assert "trsm, changing shapes" in table


@pytest.mark.parametrize("routine", ROUTINES)
def test_a_wrong_result_is_noticed(routine, monkeypatch):
    loop = next(x for x in draw("float32", 0) if x.routine == routine and len(x.calls) > 1)
    assert not faults(loop)
    result = blas_calls._result

    def other(call, *matrices):
        alpha = call.alpha * (1.001 if call is loop.calls[57] else 1)
        return result(replace(call, alpha=alpha), *matrices)

    monkeypatch.setattr(blas_calls, "_result", other)
    assert faults(loop) == [f"wrong result for {loop}, from sfc_blas"]


def test_values_that_overflow_while_timed_are_noticed():
    call = BlasCall("gemm", "NN", (3, 3, 3), 1.0, 1e30)
    assert faults(Loop("gemm", "float32", "", (call,)))


@pytest.mark.parametrize("routine", ROUTINES)
def test_values_stay_normal_when_a_call_repeats(routine):
    rng = np.random.default_rng(0)
    for _ in range(12):
        call = BoundCall(BlasCall.draw(rng, routine, "float32", 2, 10), "float32", rng)
        call.fill(to_repeat=True)
        assert is_normal(NativeCall(our_function(f"s{routine}"), [call.words], call.output)(5000))
