"""The random suite: what it draws, how it takes turns, and what it reports."""

import json
from collections import Counter

import numpy as np
import pytest

import sfc_blas as sb
from sfc_blas._cli import main
from sfc_blas._cli.bench import harness, random_suite, released, results, stopwatch
from sfc_blas._cli.bench.harness import Run, Settings, measure
from sfc_blas._cli.bench.operands import Types
from sfc_blas._cli.bench.random_suite import (
    INSTALLED,
    NUMPY,
    NUMPY_AGAIN,
    Product,
    RandomSuite,
    draw,
)
from sfc_blas._cli.bench.results import Result, Timing
from sfc_blas._cli.bench.suites import LAYOUTS, Case


@pytest.fixture
def few(monkeypatch):
    """Three products: NumPy keeps the first, since the engine has no long double."""
    outcomes = [Product(Case(2, 2, 2), Types(*map(np.dtype, "ggg")))]
    outcomes += [Product(Case(n, n, n), Types.parse("f64")) for n in (150, 160)]
    monkeypatch.setattr(random_suite, "draw", lambda seed: outcomes)
    monkeypatch.setattr(random_suite, "PRODUCTS_IN_A_PASS", 2)
    monkeypatch.setattr(stopwatch, "LONGEST_PAUSE_SECONDS", 0)
    return outcomes


def test_a_seed_decides_the_products():
    assert draw(1) == draw(1) != draw(2)
    assert len(draw(1)) == 240


def test_the_products_are_drawn_as_documented():
    outcomes = [outcome for seed in range(20) for outcome in draw(seed)]
    cases = [outcome.case for outcome in outcomes]
    assert all(2e3 < case.multiply_adds < 6e8 for case in cases)
    assert {case.layout for case in cases} == set(LAYOUTS)
    sizes = np.array([(case.m, case.n, case.k) for case in cases])
    assert 5900 < sizes.max() <= 6000
    assert 0.05 < np.mean(sizes == 1) < 0.1  # The smallest products are drawn again.
    counts = Counter(str(outcome.types) for outcome in outcomes)
    parts = {name: round(7 * count / len(outcomes)) for name, count in counts.items()}
    assert parts == {"float64": 3, "float32": 2, "complex128": 1, "complex64": 1}


def test_the_command_prints_and_saves_its_figures(few, capsys):
    options = ["--seed", "5", "--rounds", "1", "--threads", "1", "--json"]
    assert main(["bench", "--suite", "random", *options]) == 0
    out, tables = capsys.readouterr()
    document = json.loads(out)
    assert {pool["num_threads"] for pool in document["thread_pools"]} == {1}
    random = document["random"]
    assert (random["seed"], random["summary"]["all"]["share_handed_back"]) == (5, 1 / 3)
    assert [bool(result["paths"]) for result in random["results"]] == [False, True, True]
    assert f"{random['summary']['all']['geometric_mean']:.2f}x" in tables
    assert random["results"][1]["paths"][0] in tables


def test_a_wrong_result_fails_the_run(few, monkeypatch, capsys):
    monkeypatch.setattr(stopwatch.Stopwatch, "run", lambda *_: (1.0, np.zeros((150, 150))))
    assert main(["bench", "--suite", "random"]) == 1
    assert "wrong result under install() for 150x150x150 in float64" in capsys.readouterr().err


def test_passes_alternate_after_pauses_and_only_a_loser_is_timed_again(few, monkeypatch):
    events = []

    def run(watch, *_):
        before = sb.stats()["calls"]
        result = next(watch._calls)()
        is_ours = sb.stats()["calls"] > before
        events.append("i" if is_ours else "n")
        return 2.0 if is_ours and len(result) == 160 else 1.0, result

    monkeypatch.setattr(stopwatch.Stopwatch, "run", run)
    monkeypatch.setattr(stopwatch, "wait_until_quiet", lambda: events.append(" "))
    monkeypatch.setattr(harness, "LOSS", results.LOSS)
    del few[0]
    (run,) = measure([RandomSuite(Settings(1, rounds=2))])
    assert "".join(events) == " ii nn nn nn nn ii" + " i n n n n i" * 2
    assert [(x.ratio(INSTALLED), x.ours.wrong) for x in run.results] == [(1, False), (0.5, False)]


def test_summary():
    def outcome(installed, again, paths):
        timings = [
            Timing(INSTALLED, "ours", rivals=[NUMPY], seconds=installed, paths=paths),
            Timing(NUMPY, "peer", seconds=[4, 8, 4]),
            Timing(NUMPY_AGAIN, "peer", rivals=[NUMPY], seconds=again),
        ]
        return Result(Product(Case(1, 1, 1), Types.parse("f32")), {x.name: x for x in timings})

    outcomes = [outcome([1, 2, 9], [4, 8, 4], {"small"}), outcome([16, 32, 1], [5, 10, 5], set())]
    released.add_keys(document := {}, Run(RandomSuite(Settings(1)), outcomes))
    keys = "products", "geometric_mean", "share_losing", "worst", "share_handed_back"
    summary = {name: [x[key] for key in keys] for name, x in document["random"]["summary"].items()}
    assert list(summary) == ["all", "float32", "numpy against itself"]
    assert summary["all"] == pytest.approx([2, 1, 0.5, 0.25, 0.5])
    assert summary["numpy against itself"] == pytest.approx([2, 0.8**0.5, 0.5, 0.8, 0])
