"""The C library beside the program's own BLAS."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy
from support import compile_c, engine_runs, run_python
from test_c_library import COLUMN_MAJOR, LIBRARY
from test_c_relatives import call

from sfc_blas._hooks.preload import preloading

PRELOADED = {"LD_PRELOAD": str(LIBRARY)}


def test_scipys_empty_operands_have_a_leading_dimension_of_zero():
    script = """
        from scipy.linalg.blas import dgemm
        print(dgemm(1.0, np.zeros((2, 0)), np.zeros((0, 2)), 0.0, np.ones((2, 2))).tolist())
        print(sb.stats()["calls"], sb.stats()["fallbacks"])
    """
    result = run_python(script, env=PRELOADED)
    assert (result.stdout, result.stderr) == ("[[0.0, 0.0], [0.0, 0.0]]\n1 0\n", "")


@pytest.mark.parametrize("routine", ["gemm", "gemmt", "syrk", "syr2k"])
def test_a_leading_dimension_of_zero_in_other_routines(routine, capfd):
    c, empty = np.ones((2, 2)), (np.ones(1), 0)
    head = {
        "gemm": ("t", "N", 2, 2, 0, 1 + 0j, *empty, *empty),
        "gemmt": ("U", "t", "N", 2, 0, 1 + 0j, *empty, *empty),
        "syrk": ("U", "t", 2, 0, 1 + 0j, *empty),
        "syr2k": ("U", "t", 2, 0, 1 + 0j, *empty, *empty),
    }[routine]
    with engine_runs():
        call(f"cblas_d{routine}", COLUMN_MAJOR, *head, 3 + 0j, c, 2)
    assert c.tolist() == [[3, 3 if routine == "gemm" else 1], [3, 3]]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("scope", ["RTLD_GLOBAL", "RTLD_LOCAL"])
def test_a_call_that_seems_invalid_goes_to_the_programs_own_blas(scope, tmp_path):
    lenient = """
        void cblas_dgemm(int order, int ta, int tb, int m, int n, int k, double alpha, double* a,
                         int lda, double* b, int ldb, double beta, double* c, int ldc) { *c = ta; }
    """
    caller = """
        void cblas_dgemm();
        int run(int op) {
          double x = 3, c = 0;
          cblas_dgemm(102, op, 111, 1, 1, 1, 1.0, &x, 1, &x, 1, 0.0, &c, 1);
          return c;
        }
    """
    compile_c(lenient, tmp_path / "liblenient.so", "-shared", "-fPIC")
    flags = "-shared", "-fPIC", "-std=c99", tmp_path / "liblenient.so"
    compile_c(caller, tmp_path / "caller.so", *flags)
    script = f"""
        import ctypes
        caller = ctypes.CDLL({str(tmp_path / "caller.so")!r}, ctypes.{scope})
        with sb.record() as record:
            print(caller.run(111), caller.run(777), sb.stats()["calls"], sb.stats()["fallbacks"])
        print(*(each.reason for each in record.fallbacks))
    """
    result = run_python(script, env=PRELOADED)
    assert (result.stdout, result.stderr) == ("9 777 1 1\nits arguments seem invalid\n", "")


def test_openblas_is_not_called_on_from_an_openmp_region(tmp_path):
    """Its threads spin after `dpotrf`, and it would warn of every loan of them."""
    found = list(Path(scipy.__file__).parents[1].glob("scipy.libs/libscipy_openblas*"))
    if not found:
        pytest.skip("needs the OpenBLAS of SciPy's wheel")
    program = """
        #include <stdio.h>
        void scipy_dpotrf_(), scipy_cblas_dgemm();
        static double a[500 * 500], c[2][200 * 200];
        int main(void) {
          int n = 500, info;
          for (int turn = 0; turn < 5; ++turn) {
            for (int i = 0; i < n; ++i) a[i * n + i] = 4;
            scipy_dpotrf_("L", &n, a, &n, &info, 1L);
            #pragma omp parallel for num_threads(2)
            for (int i = 0; i < 2; ++i)
              scipy_cblas_dgemm(102, 111, 111, 200, 200, 200, 1.0, a, n, a, n, 0.0, c[i], 200);
          }
          printf("%g %g", c[0][0], c[1][201]);
        }
    """
    flags = "-std=c99", "-fopenmp", found[0], f"-Wl,-rpath,{found[0].parent}"
    compile_c(program, tmp_path / "a.out", *flags)
    environment = preloading({"SFC_BLAS_VERBOSE": "1", "SFC_BLAS_NUM_THREADS": "2"})
    result = subprocess.run(
        [tmp_path / "a.out"], env=environment, capture_output=True, text=True, check=True
    )
    lines = result.stderr.splitlines()
    assert result.stdout == "4 4"
    assert [line for line in lines if not line.startswith("sfc_blas: ")] == []
    assert sum("m=200 n=200 k=200" in line for line in lines) == 10
