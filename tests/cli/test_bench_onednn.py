"""oneDNN as a peer, and the middle suite."""

import json
import os

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from sfc_blas._cli import main
from sfc_blas._cli.bench import onednn_peer, stopwatch
from sfc_blas._cli.bench.contenders import onednn_problem
from sfc_blas._cli.bench.operands import Types, make_operands
from sfc_blas._cli.bench.reference import Reference
from sfc_blas._cli.bench.suites import LAYOUTS, SEEDED_SUITES, SUITES, Case

CASES = [
    *(Case(9, 70, 33, layout) for layout in LAYOUTS),
    *(Case(9, 70, 33, layout, batch=3) for layout in ("NN", "NT")),
    *(Case(9, 70, 33, layout, batch=3, form="shared") for layout in ("NN", "TN")),
]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name in "LONGEST_PAUSE_SECONDS", "TURN_SECONDS", "WARM_UP_SECONDS", "LOOP_SECONDS":
        monkeypatch.setattr(stopwatch, name, 1e-4)


@pytest.fixture
def onednn():
    """A library that is named, as `nox -s onednn` does, has to load."""
    if onednn_problem() and not os.environ.get("SFC_BLAS_ONEDNN_PATH"):
        pytest.skip("needs oneDNN")


def bench(capsys, options):
    assert main(f"bench {options} --rounds 1 --json".split()) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", onednn_peer.TYPES)
@pytest.mark.parametrize("case", CASES, ids=str)
def test_it_computes_the_product(case, name, onednn):
    types = Types.parse(name)
    a, b = make_operands(case, types)
    if b.dtype == np.int8:
        b //= 2  # With 7 bits, no pair of products saturates 16.
    call = onednn_peer.bind(a, b, types)
    if not call and name != "float32":
        pytest.skip("it has only reference code for this CPU")
    accepts = Reference(case, types, a, b).accepts
    call()[...] = 0
    if b.ndim == 2:
        b[...] = 0  # It has packed its own copy.
    assert accepts(call())


@pytest.mark.parametrize("name", ["float64", "int8:int8"])
def test_other_types_are_declined(name):
    types = Types.parse(name)
    assert onednn_peer.bind(*make_operands(Case(8, 8, 8), types), types) is None


def test_reference_code_is_declined(onednn):
    a, types = np.ones((16, 16), np.float32), Types.parse("float32")
    assert onednn_peer.bind(a[::2, ::2], a[:8, :8], types) is None


def test_it_has_our_threads_and_counts_against_its_like(onednn, monkeypatch, capsys):
    bind, threads = onednn_peer.bind, set()

    def spy(*arguments):
        threads.update(x["num_threads"] for x in threadpool_info() if x["user_api"] == "openmp")
        return bind(*arguments)

    monkeypatch.setattr(onednn_peer, "bind", spy)
    found = bench(capsys, "32 3x32x32x32 --prepacked --peers onednn --threads 1")
    single, stack = (result["contenders"] for result in found["suites"][0]["results"])
    assert (threads, single["onednn"]["correct"], stack["onednn"]["correct"]) == ({1}, True, True)
    assert single["sfc_blas"]["ratio"] is None
    for ours in single["sfc_blas+prepacked"], stack["sfc_blas"]:
        assert ours["ratio"] == ours["ratios"]["onednn"]
    assert found["versions"]["onednn"].startswith("3.")


def test_its_wrong_result_is_marked(onednn, monkeypatch, capsys):
    bind = onednn_peer.bind
    monkeypatch.setattr(onednn_peer, "bind", lambda a, b, types: bind(a, -b, types))
    (result,) = bench(capsys, "32 --peers onednn")["suites"][0]["results"]
    assert result["contenders"]["onednn"]["correct"] is False


def test_a_missing_library_matters_only_if_it_is_asked_for(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("SFC_BLAS_ONEDNN_PATH", str(tmp_path / "missing"))
    assert "onednn" not in bench(capsys, "8 --prepacked")["versions"]
    assert main(["bench", "8", "--peers", "onednn"]) == 2
    assert "conda install -c conda-forge onednn" in capsys.readouterr().err


def test_the_middle_suite_follows_its_seed(capsys):
    found = bench(capsys, "--suite middle --seed 5 --peers none")
    cases = tuple(Case.parse(result["case"]) for result in found["suites"][0]["results"])
    assert cases == SEEDED_SUITES["middle"](5) != SUITES["middle"]
    assert all(96 <= side <= 640 for x in cases if not x.batch for side in (x.m, x.n, x.k))
