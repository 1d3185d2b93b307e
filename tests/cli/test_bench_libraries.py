"""The libraries suite: what it runs, what it checks, and what it reports."""

import ctypes.util
import json

import pytest
from support import require

from sfc_blas._cli import main
from sfc_blas._cli.bench import libraries_suite, stopwatch
from sfc_blas._cli.bench.harness import OURS, Settings, measure
from sfc_blas._cli.bench.libraries_suite import PROGRAMS, SOLVERS, LibrariesSuite
from sfc_blas._cli.bench.programs import compiled
from sfc_blas._cli.bench.programs.compiled import LIBRARY_PROGRAMS


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name in "LONGEST_PAUSE_SECONDS", "TURN_SECONDS", "WARM_UP_SECONDS", "LOOP_SECONDS":
        monkeypatch.setattr(stopwatch, name, 1e-9)
    monkeypatch.setattr("sfc_blas._cli.bench.harness.LOSS", 0)  # No case is timed again.


def run(*cases):
    suite = LibrariesSuite(Settings(2, dtypes=("float64",), rounds=1))
    suite.cases = cases
    return next(measure([suite]))


def test_scipys_solvers_are_timed_and_checked(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(libraries_suite, "SIDES", (150, 160))
    monkeypatch.setattr(libraries_suite, "LIBRARY_PROGRAMS", {"no_such_package": {"x": None}})
    monkeypatch.setattr(libraries_suite, "PRELOADED", {})
    options = ["--dtype", "f32", "c128", "--rounds", "1", "--json", str(tmp_path / "run.json")]
    assert main(["bench", "--suite", "libraries", *options]) == 0
    (suite,) = json.loads((tmp_path / "run.json").read_text())["suites"]
    assert {f"SciPy: {name}" for name in SOLVERS} <= suite["summary"][OURS]["peer"].keys()
    assert "Left out what needs no_such_package" in capsys.readouterr().out


@pytest.mark.parametrize("name", PROGRAMS)
def test_each_program_reaches_the_engine_and_agrees(name, monkeypatch):
    pytest.importorskip(next(key for key, some in LIBRARY_PROGRAMS.items() if name in some))
    regression, laplacian = compiled._regression, compiled.laplacian
    monkeypatch.setattr(compiled, "_regression", lambda m, n: regression(min(m, 3500), min(n, 200)))
    monkeypatch.setattr(compiled, "laplacian", lambda _: laplacian(10))
    found = run(name)
    assert found.faults == []
    assert found.results[0].ours.calls > 0
    assert found.results[0].ours.error < 1e-6


def test_the_sparse_solver_is_preloaded(monkeypatch):
    require(ctypes.util.find_library("cholmod"), "CHOLMOD")
    monkeypatch.setattr(libraries_suite, "PRELOADED", {"cube": 14})
    assert run("cube").faults == []
    monkeypatch.setattr(libraries_suite, "preloading", dict)
    assert run("cube").faults == ["wrong result, or no call intercepted, in cube"]


def test_a_program_that_misses_the_engine_is_a_fault(monkeypatch):
    monkeypatch.setitem(PROGRAMS, "idle", lambda: lambda: 1.0)
    assert run("idle").faults == ["wrong result, or no call intercepted, in idle"]
