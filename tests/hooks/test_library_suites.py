"""A sample of SciPy's and scikit-learn's own tests, under `install` and at any size."""

import pytest
from support import count_calls_in_tests

# These expect A to be destroyed if that is allowed, and our drivers keep it for a fallback. Their
# matrices are so small that only `at_any_size` brings them to the engine.
DESTROYS_A = "test_overwrite and (gelsd or GESDD)"

# With the least number of calls that the engine must run.
SUITES = {
    "scipy.linalg.tests.test_basic": (
        f"(TestSolve or TestInv or TestLstsq or TestPinv) and not ({DESTROYS_A})",
        1000,
    ),
    "scipy.linalg.tests.test_decomp": (
        f"(TestQR or TestSVD or TestEigh) and not (gesdd_nan or {DESTROYS_A})",
        1000,
    ),
    "scipy.linalg.tests.test_decomp_cholesky": ("", 50),
    "scipy.linalg.tests.test_blas": ("", 100),
    "scipy.sparse.linalg._dsolve.tests.test_linsolve": ("not threads", 10),
    "scipy.optimize.tests.test_trustregion_exact": ("", 20),
    "sklearn.linear_model.tests.test_bayes": ("", 100),
    "sklearn.decomposition.tests.test_truncated_svd": ("", 100),
    "sklearn.cluster.tests.test_bisect_k_means": ("", 100),
    "sklearn.neighbors.tests.test_lof": ("", 10),
}


@pytest.mark.parametrize("module", SUITES)
def test_their_tests_pass(module, tmp_path):
    pytest.importorskip(module.split(".")[0])
    selection, least_calls = SUITES[module]
    assert count_calls_in_tests(module, selection, tmp_path)["calls"] >= least_calls
