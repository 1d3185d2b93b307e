"""NumPy's own tests of its products and linalg, under `install` and with no fallback by size."""

import pytest
from support import count_calls_in_tests

SUITES = {
    "matmul": ("_core.tests.test_multiarray", "matmul", 300),
    "dot": ("_core.tests.test_multiarray", "(dot or inner) and not matmul and not huge", 100),
    "matvec": ("_core.tests.test_ufunc", "matvec or vecmat", 10),
    "vecdot": ("_core.tests.test_ufunc", "vecdot", 10),
    "vdot": ("_core.tests.test_multiarray", "vdot and not huge", 10),
    "einsum": ("_core.tests.test_einsum", "", 1000),
    "matrix": ("matrixlib.tests.test_defmatrix", "", 10),
    "multi_dot": ("linalg.tests.test_linalg", "MultiDot or MatrixPower or tensordot", 50),
    "linalg": (
        "linalg.tests.test_linalg",
        "not (MultiDot or Norm or Eig or SVD or Lstsq or Pinv or dot_bug or xerbla or blas64)",
        1000,
    ),
    "spectral": ("linalg.tests.test_linalg", "Eigh or Eigvalsh or SVD or Lstsq or Pinv", 500),
    "linalg regressions": ("linalg.tests.test_regression", "", 1),
}


@pytest.mark.parametrize("suite", SUITES)
def test_numpys_tests_pass(suite, tmp_path):
    module, selection, least_calls = SUITES[suite]
    stats = count_calls_in_tests(f"numpy.{module}", selection, tmp_path)
    factorised = stats["paths"].get("lanes", 0) + stats["paths"].get("blocked", 0)
    assert (factorised if suite in ("linalg", "spectral") else stats["calls"]) >= least_calls
