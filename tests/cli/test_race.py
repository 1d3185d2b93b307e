"""The race of the kernels in `sfc-blas tune`, and which products its winner takes."""

import json

import numpy as np
import pytest
from support import assert_same, engine_runs, exact_product, run_python, sample

import sfc_blas as sb
from sfc_blas import _core
from sfc_blas._cli import main
from sfc_blas._cli.bench.harness import Run
from sfc_blas._cli.bench.load import LoadMeter
from sfc_blas._cli.bench.operands import Types
from sfc_blas._cli.bench.results import Result, Timing
from sfc_blas._cli.bench.suites import Case
from sfc_blas._cli.tune import race
from sfc_blas._cli.tune.jobs import Job

KERNELS = sb.kernels("float32")
JOB = Job(Case(512, 512, 512), Types.parse("float32"))
COMMAND = ["tune", "--dtype", "f32", "--shape", "8", "--max-gflop", "1", "--calibrate-only"]

pytestmark = pytest.mark.skipif(len(KERNELS) < 2, reason="needs two kernels")


@pytest.fixture(autouse=True)
def _idle_machine(monkeypatch):
    monkeypatch.setattr(LoadMeter, "free_cpus", lambda _: float("inf"))


def kernel_for(*sizes, dtype="float32", **options):
    with sb.config(**options):
        return sb.plan(*sizes, dtype).kernel


def test_tune_races_once_and_keeps_an_old_table(version_1, capsys):
    old = json.loads(version_1.read_text())["entries"]
    before = sb.stats()["kernels"]
    assert main(COMMAND) == 0
    assert all(sb.stats()["kernels"][name] > before.get(name, 0) for name in KERNELS)
    document = json.loads(version_1.read_text())
    (stored,) = document["races"]
    assert (stored["dtype"], stored["entrants"]) == ("float32", KERNELS)
    assert stored["winner"] == kernel_for(512, 512, 512)
    assert (document["version"], document["entries"][: len(old)]) == (1, old)
    assert "raced" in capsys.readouterr().out
    assert main(COMMAND) == 0
    assert "raced" not in capsys.readouterr().out


def test_tune_races_again_when_there_is_a_new_kernel(table, capsys):
    JOB.save_race("portable", KERNELS[1:])
    assert kernel_for(512, 512, 512) == KERNELS[0]
    assert main(COMMAND) == 0
    assert JOB.raced_kernels() == KERNELS


def test_a_race_on_a_busy_machine_is_not_stored(table, monkeypatch, capsys):
    monkeypatch.setattr(LoadMeter, "free_cpus", lambda _: 0.1)
    assert main(COMMAND) == 0
    assert "the race for float32 is not stored" in capsys.readouterr().err
    assert JOB.raced_kernels() == []


@pytest.mark.parametrize(
    ("speeds", "wrong", "expected"),
    [
        ([{"b": 1.0, "c": 1.2}, {"b": 1.3, "c": 1.1}], "", ("b", 1.3)),
        ([{"b": 0.9, "c": 1.0}, {"b": 2.0, "c": 1.1}], "", ("c", 1.1)),
        ([{"b": 1.5, "c": 0.5}, {"b": 1.01}], "", ("a", 1.0)),
        ([{"b": 1.5, "c": 0.5}, {"b": 1.5}], "b", ("a", 1.0)),
    ],
)
def test_a_challenger_must_be_right_never_slower_and_clearly_faster(
    speeds, wrong, expected, monkeypatch
):
    def measure(suites):
        (suite,) = suites
        (case,) = suite.cases
        speed = {"a": 1.0} | speeds[race.CASES.index(case)]
        timings = {
            name: Timing(name, "ours", seconds=[1 / speed[name]], wrong=name == wrong)
            for name in suite.settings.kernels
        }
        return [Run(suite, [Result(case, timings)])]

    monkeypatch.setattr(race, "measure", measure)
    name, speed = race.winner("abc", JOB.types, race.CASES[:2], 1)
    assert (name, round(speed, 6)) == expected


def test_the_default_mode_takes_the_winner_for_large_products(table):
    JOB.save_race("portable", KERNELS)
    a, b = sample((600, 600), "float32"), sample((600, 600), "float32", 1)
    with engine_runs(kernel="portable"):
        assert_same(sb.matmul(a, b), exact_product(a, b))
    assert kernel_for(600, 600, 600, reproducible=True) == KERNELS[0]
    assert kernel_for(600, 600, 600, kernel=KERNELS[0]) == KERNELS[0]
    assert kernel_for(600, 600, 600, dtype="float64") == sb.kernels("float64")[0]
    assert kernel_for(1, 4096, 4096) == kernel_for(16, 16, 16) == KERNELS[0]
    assert sb.plan(600, 600, 600, machine="graviton4").kernel == "libxsmm-sve"
    with engine_runs(kernel=KERNELS[0]):
        sb.matmul(a, sb.pack(b))
    script = f"assert sb.plan(600, 600, 600).kernel == {KERNELS[0]!r}"
    run_python(script, env={"SFC_BLAS_KERNEL": KERNELS[0]})


@pytest.mark.parametrize("winner", ["banana", *_core.kernels_of_other_architectures()[:1]])
def test_a_winner_that_cannot_run_here_is_passed_over(winner, table):
    JOB.save_race(winner, [*KERNELS, winner])
    with engine_runs(kernel=KERNELS[0]):
        sb.matmul(np.ones((600, 600), np.float32), np.ones((600, 600), np.float32))


def test_a_corrupt_race_gives_one_warning(table):
    JOB.save_race("portable", KERNELS)
    table.write_text(table.read_text().replace('"entrants": [', '"entrants": [1, '))
    _core.forget_table()
    with pytest.warns(RuntimeWarning, match='"entrants" must be a list of strings'):
        assert kernel_for(600, 600, 600) == KERNELS[0]
