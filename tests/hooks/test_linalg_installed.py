"""`numpy.linalg` under `install`. Its hard inputs are among the tests of `sfc_blas.linalg`."""

import subprocess
import sys

import numpy as np
import pytest
from differential import assert_same_error, whole_numbers
from support import LAYOUTS, engine_runs, run_python

import sfc_blas as sb

NAMES = "solve", "inv", "cholesky", "det", "slogdet", "qr"
SPECTRAL = "eigh", "eigvalsh", "svd", "svdvals", "lstsq"


def operands(name, n, dtype="d"):
    half = whole_numbers((n, n), dtype)
    a = half + half.conj().T + (9 * n * np.eye(n)).astype(dtype)
    return (a, half) if name in ("solve", "lstsq") else (a,)


def assert_like(result, expected, tolerance):
    assert type(result) is type(expected)
    pairs = (
        zip(result, expected, strict=True) if isinstance(result, tuple) else [(result, expected)]
    )
    for ours, theirs in pairs:
        assert type(ours) is type(theirs)
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance, strict=True)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", ["i4", "f4", "f8", "c8", "c16"])
@pytest.mark.parametrize(("n", "path"), [(3, "lanes"), (12, "blocked")])
@pytest.mark.parametrize("through_ufuncs", [False, True])
def test_results_are_numpys(name, dtype, n, path, through_ufuncs):
    function, given = getattr(np.linalg, name), operands(name, n, dtype)
    expected = function(*given)
    calls = 2 if name == "qr" and through_ufuncs else 1
    with sb.installed(), engine_runs(path=path, calls=calls):
        result = (function.__wrapped__ if through_ufuncs else function)(*given)
    # Single precision is computed in double, and so differs by one rounding at most.
    assert_like(result, expected, 2**-23 if dtype in ("f4", "c8") else 1e-13)


@pytest.mark.parametrize("name", SPECTRAL)
@pytest.mark.parametrize("dtype", ["i4", "f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("through_ufuncs", [False, True])
def test_spectra_are_numpys(name, dtype, through_ufuncs):
    function, given = getattr(np.linalg, name), operands(name, 12, dtype)
    expected = function(*given)
    with sb.installed(), engine_runs(path="blocked"):
        result = (function.__wrapped__ if through_ufuncs else function)(*given)
    assert_like(result, expected, 2**-23 if dtype in ("f4", "c8") else 1e-12)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_large_matrices_in_any_layout(name, layout):
    function = getattr(np.linalg, name)
    given = [LAYOUTS[layout](x / 700) for x in operands(name, 80)]
    expected = function(*given)
    with sb.installed(), engine_runs(path="blocked"):
        result = function(*given)
    assert_like(result, expected, 1e-12)


@pytest.mark.parametrize(
    "call",
    [
        lambda a: np.linalg.matrix_power(a, -1),
        lambda a: np.linalg.tensorinv(a.reshape(4, 2, 2), 1),
        lambda a: np.linalg.tensorsolve(a.reshape(4, 2, 2), np.ones(4)),
        lambda a: np.linalg.cond(a, 1),
        lambda a: np.linalg.cond(a),
        lambda a: np.linalg.norm(a, "nuc"),
        lambda a: np.linalg.matrix_rank(a, hermitian=True),
        lambda a: np.polyfit(a.ravel(), np.arange(16), 2),
        lambda a: np.linalg.cholesky(a, upper=True),
        lambda a: np.linalg.qr(a, "r"),
        lambda a: np.linalg.inv(a.view(np.ma.MaskedArray)),
        lambda a: np.linalg.solve(a=a.tolist(), b=a[0]),
    ],
)
def test_what_builds_on_them(call):
    (a,) = operands("inv", 4)
    expected = call(a)
    with sb.installed(), engine_runs():
        result = call(a)
    assert_like(result, expected, 1e-13)


def test_the_condition_of_a_singular_matrix_is_infinite():
    with sb.installed(), engine_runs(fallbacks=1):
        assert np.linalg.cond([[[1, 2], [2, 4]], [[1, 0], [0, 1]]], 1).tolist() == [np.inf, 1]


@pytest.mark.parametrize("name", NAMES + SPECTRAL)
@pytest.mark.parametrize("a", [np.ones(3), np.ones((2, 2), "f2")], ids=repr)
def test_errors_are_numpys(name, a):
    function = getattr(np.linalg, name)

    def installed(*arguments):
        with sb.installed():
            return function(*arguments)

    assert_same_error(installed, function, *(a,) * (2 if name in ("solve", "lstsq") else 1))


def test_config_applies():
    with sb.installed(), sb.config(kernel="portable"), engine_runs(kernel="portable"):
        np.linalg.inv(np.eye(100))


def test_general_eigenvalues_stay_with_numpy():
    with sb.installed(compiled=False), engine_runs(calls=0):
        np.linalg.eig(np.eye(50))


def test_each_install_decides_for_its_own_duration():
    def is_taken():
        before = sb.stats()["calls"]
        np.linalg.inv(np.eye(2))
        np.linalg.inv(np.eye(100))
        return {0: False, 2: True}[sb.stats()["calls"] - before]

    with sb.installed(linalg=False):
        assert not is_taken()
        with engine_runs():
            np.eye(50) @ np.eye(50)
        with sb.installed():
            with sb.installed(linalg=False):
                assert is_taken()
            assert is_taken()
        assert not is_taken()
    assert not is_taken()


@pytest.mark.parametrize("linalg", [False, True])
def test_workers_follow_the_choice(linalg):
    child = (
        "import numpy; numpy.linalg.inv([[1]]); import sfc_blas; print(sfc_blas.stats()['calls'])"
    )
    script = f"""
        import multiprocessing, subprocess, sys
        sb.install(workers=True, linalg={linalg})
        subprocess.run([sys.executable, "-c", {child!r}], check=True)
        with multiprocessing.get_context("forkserver").Pool(1) as pool:
            pool.apply(np.linalg.inv, (np.eye(3),))
            print(pool.apply(sb.stats)["calls"])
    """
    assert run_python(script).stdout.split() == [str(int(linalg))] * 2


def test_they_show_by_name_in_the_record():
    with sb.installed(), sb.record() as seen:
        for _ in range(2):
            np.linalg.solve(np.eye(100), np.ones((100, 7)))
        np.linalg.inv(np.tile(np.eye(3), (40, 1, 1)))
        np.linalg.cholesky(np.full((1, 1, 1), np.nan).tolist())
    rows = {each.name: (each.shape, each.sides, each.path, each.calls) for each in seen.routines}
    assert rows["solve"] == ((100, 100), 7, "blocked", 2)
    assert rows["inv"] == ((40, 3, 3), 0, "lanes", 1)
    assert not seen.products  # The products within a routine are part of it.
    assert [each.reason for each in seen.fallbacks] == ["it holds NaN or infinity"]
    assert "On sfc_blas: 4 call(s)" in str(seen)
    assert "40x3x3" in str(seen)


def test_they_show_by_name_in_the_report():
    program = "import numpy as np; np.linalg.slogdet(np.eye(70))"
    command = [
        sys.executable,
        "-m",
        "sfc_blas",
        "run",
        "--report",
        "--",
        sys.executable,
        "-c",
        program,
    ]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ["slogdet", "70x70"] in [line.split()[:2] for line in report.splitlines()]


def test_a_thread_with_a_tiny_stack():
    script = """
        import threading
        try:
            threading.stack_size(32768)
        except ValueError:  # Newer versions of Python want more.
            threading.stack_size(53248)
        a = np.eye(200) + 1
        found = []
        sb.install()
        thread = threading.Thread(target=lambda: found.append(np.linalg.inv(a)))
        thread.start()
        thread.join()
        print(np.allclose(found[0], np.eye(200) - 1 / 201), sb.stats()["calls"])
    """
    assert run_python(script).stdout.split() == ["True", "1"]
