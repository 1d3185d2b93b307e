"""The linalg, level3 and spectral suites: what they draw, what they check, and what they report."""

import json

import numpy as np
import pytest

import sfc_blas as sb
from sfc_blas._cli import main
from sfc_blas._cli.bench import linalg_suite, spectral_suite, stopwatch
from sfc_blas._cli.bench.harness import Settings, measure
from sfc_blas._cli.bench.linalg_suite import BLAS_ROUTINES, FACTORISATIONS, Problem, draw


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name in "LONGEST_PAUSE_SECONDS", "TURN_SECONDS", "WARM_UP_SECONDS", "LOOP_SECONDS":
        monkeypatch.setattr(stopwatch, name, 1e-9)


def test_the_problems_are_drawn_as_documented():
    problems = draw("linalg", "float64", 1)
    assert problems == draw("linalg", "float64", 1) != draw("linalg", "float64", 2)
    for is_stack, least, most in (False, 32, 3000), (True, 2, 48):
        some = [each for each in problems if bool(each.count) == is_stack]
        assert {each.routine for each in some} == set(FACTORISATIONS)
        assert all(least <= each.cols <= most for each in some)
    assert {each.routine for each in draw("level3", "complex64", 1)} == set(BLAS_ROUTINES)


@pytest.mark.parametrize(
    ("suite", "routines"), [("linalg", FACTORISATIONS), ("level3", BLAS_ROUTINES)]
)
def test_every_routine_is_timed_and_checked(suite, routines, monkeypatch, tmp_path, capsys):
    sizes = {"SINGLE_SIDES": (8, 20), "BLAS_SIDES": (8, 20), "WIDEST_TALL": 9, "PARTS": 1}
    for name, value in (sizes | {"STACKED_SIDES": (2, 5), "STACK_BYTES": 8000}).items():
        monkeypatch.setattr(linalg_suite, name, value)
    monkeypatch.setattr(linalg_suite, "LEAST_COMPARED_SIDE", 8)
    options = ["--dtype", "f32", "c128", "--peers", "numpy,scipy", "--rounds", "2", "--seed", "3"]
    assert main(["bench", "--suite", suite, *options, "--json", str(tmp_path / "run.json")]) == 0
    found = json.loads((tmp_path / "run.json").read_text())[suite]
    assert {each["problem"].split()[0] for each in found["results"]} == set(routines)
    assert all(each["correct"] for each in found["results"])
    # Before SciPy 1.16, neither peer solves a stack of triangular systems.
    compared = [each for each in found["results"] if "solve_triangular" not in each["problem"]]
    assert all(each["speed"] > 0 for each in compared)
    assert any(each["share_of_product"] for each in found["results"])
    assert "single: all" in capsys.readouterr().out


@pytest.mark.parametrize("routine", FACTORISATIONS)
def test_a_wrong_result_is_noticed(routine, monkeypatch):
    ours = getattr(sb.linalg, routine)
    monkeypatch.setattr(
        sb.linalg, routine, lambda a, *b, **options: ours(a * np.float32(1.01), *b, **options)
    )
    suite = linalg_suite.LinalgSuite(Settings(1, ("scipy",), rounds=1))
    suite.cases = [Problem(routine, "float32", 20, 20, 3 if "solve" in routine else 0)]
    assert next(measure([suite])).faults


def test_the_spectral_suite_times_and_checks_every_routine(monkeypatch, tmp_path, capsys):
    sizes = {"TALL_ELEMENTS": (9000, 20_000), "SQUARE_SIDES": (20, 40), "STACK_ELEMENTS": 5000}
    for name, value in (sizes | {"PARTS": 1}).items():
        monkeypatch.setattr(spectral_suite, name, value)
    options = ["--dtype", "f32", "c128", "--peers", "numpy,scipy", "--rounds", "1"]
    assert main(["bench", "--suite", "spectral", *options, "--json", str(tmp_path / "x.json")]) == 0
    (suite,) = json.loads((tmp_path / "x.json").read_text())["suites"]
    assert set(suite["summary"]["sfc_blas"]["peer"]) >= {
        f"{kind}: {name}" for kind, names in spectral_suite.ROUTINES.items() for name in names
    }
    assert "installed to the fastest peer" in capsys.readouterr().out


@pytest.mark.parametrize("routine", spectral_suite.ROUTINES["square"])
@pytest.mark.parametrize("is_ours", [True, False])
def test_a_wrong_spectrum_or_numpys_own_is_noticed(routine, is_ours, monkeypatch):
    function = getattr(sb.linalg if is_ours else np.linalg, routine)
    factor = np.float32(1.01 if is_ours else 1)
    monkeypatch.setattr(sb.linalg, routine, lambda a, *b, **kw: function(a * factor, *b, **kw))
    suite = spectral_suite.SpectralSuite(Settings(1, ("numpy",), rounds=1))
    suite.cases = [Problem(routine, "float32", 8, 8, int(routine == "lstsq"))]
    assert next(measure([suite])).faults


def test_other_dtypes_are_refused(capsys):
    assert main(["bench", "--suite", "linalg", "--dtype", "int8"]) == 2
    assert "not int8" in capsys.readouterr().err
