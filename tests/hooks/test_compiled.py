"""`install` and the BLAS and LAPACK calls of compiled libraries."""

import asyncio
import ctypes
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import ExtensionFileLoader
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from scipy.linalg import blas
from support import compile_c, engine_runs, require, run_python

import sfc_blas as sb
from sfc_blas._cli.commands.info import describe
from sfc_blas._hooks.preload import LIBRARY

A = np.random.default_rng(0).standard_normal((200, 200))
DEFINITE = A @ A.T + np.eye(200)


def is_taken(function, *arguments):
    before = sb.stats()["calls"]
    function(*arguments)
    return sb.stats()["calls"] > before


def what_is_taken():
    return is_taken(blas.dgemm, 1.0, A, A), is_taken(scipy.linalg.lu_factor, A)


@pytest.mark.parametrize(
    ("function", "routines"),
    [
        (lambda: scipy.linalg.solve(A, A[:, :9]), {"getrf", "getrs"}),
        (lambda: scipy.linalg.inv(A), {"getrf", "getri"}),
        (lambda: scipy.linalg.cho_solve(scipy.linalg.cho_factor(DEFINITE), A), {"potrf", "potrs"}),
        (lambda: scipy.linalg.solve_triangular(DEFINITE, A), {"trtrs"}),
        (lambda: scipy.linalg.qr(A + 1j * DEFINITE)[0], {"geqrf", "ungqr"}),
        (lambda: blas.dsyrk(1.0, A), {"syrk"}),
        (lambda: scipy.linalg.svd(A[:, :50], full_matrices=False)[0], {"gesdd"}),
        (lambda: scipy.linalg.lstsq(A[:50], A[0, :50])[0], {"gelsd"}),
        (lambda: scipy.linalg.eigh(DEFINITE, driver="evd")[1], {"syevd"}),
        # LAPACK's own drivers call these.
        (lambda: abs(scipy.linalg.eigh(DEFINITE, lower=False)[1]), {"sytrd", "ormql"}),
        (lambda: scipy.linalg.svd(A[:60], lapack_driver="gesvd")[1], {"gelqf", "gebrd", "orglq"}),
    ],
)
def test_scipy_and_lapacks_drivers_reach_the_engine(function, routines):
    with sb.installed(), sb.record() as record:
        result = function()
    assert {each.name for each in record.routines} >= routines
    with engine_runs(calls=0):
        np.testing.assert_allclose(result, function(), rtol=0, atol=1e-10 * abs(result).max())


def test_the_options_nest():
    with sb.installed(compiled=False):
        assert what_is_taken() == (False, False)
        with sb.installed(linalg=False):
            assert what_is_taken() == (True, False)
            assert not is_taken(scipy.linalg.svd, A)
            with sb.installed(), sb.installed(compiled=False):
                assert what_is_taken() == (True, True)
            assert what_is_taken() == (True, False)
        assert what_is_taken() == (False, False)


def test_pythons_loaders_are_restored():
    before = ExtensionFileLoader.create_module, ctypes.CDLL.__init__
    with sb.installed():
        assert ExtensionFileLoader.create_module is not before[0]
    assert (ExtensionFileLoader.create_module, ctypes.CDLL.__init__) == before


def test_scipy_may_be_imported_afterwards():
    run_python("""
        import sys
        sb.install()
        assert "scipy" not in sys.modules
        from scipy.linalg import lu_factor
        with sb.record() as record:
            lu_factor(np.eye(100))
        assert [each.name for each in record.routines] == ["getrf"]
        sb.uninstall()
        before = sb.stats()
        lu_factor(np.eye(100))
        assert sb.stats() == before
    """)


def test_a_fallback_counts_once_and_stays_with_the_host():
    singular = np.ones((200, 200))
    with sb.installed(), engine_runs(calls=1, fallbacks=1):  # The engine finds the doubt.
        assert np.linalg.det(singular) == 0
    with sb.installed(), engine_runs(calls=0, fallbacks=1):
        np.matmul(A[:4, :4], A[:4, :4], out=np.empty((4, 4)))
    with sb.installed(), engine_runs(calls=0, fallbacks=1):
        assert scipy.linalg.lapack.dgesv(singular, singular)[-1] == 2


def test_config_applies_on_its_own_thread():
    def multiply():
        with sb.record() as record:
            blas.dgemm(1.0, A[:3, :3], A[:3, :3]), blas.dgemm(1.0, A, A), scipy.linalg.lu_factor(A)
        return {each.kernel for each in record.products + record.routines}

    with sb.installed(), ThreadPoolExecutor(1) as pool:
        usual = multiply()
        with sb.config(kernel="portable"), sb.config(threads=1):
            assert multiply() == {"portable"} != usual
            assert pool.submit(multiply).result() == usual
        assert multiply() == usual


def test_the_blocks_of_tasks_may_end_in_any_order():
    async def within(kernel, turns):
        with sb.config(kernel=kernel):
            for _ in range(turns):
                await asyncio.sleep(0)

    async def both():
        await asyncio.gather(within("portable", 1), within(None, 2))

    asyncio.run(both())
    with sb.installed(), engine_runs(kernel=sb.plan(200, 200, 200, "f8").kernel):
        blas.dgemm(1.0, A, A)


def test_compiled_code_keeps_its_precision():
    a = A.astype(np.float32)
    with sb.installed(), engine_runs(calls=2):
        full = blas.sgemm(1.0, a, a)
        with sb.config(precision="bfloat16", kernel=sb.kernels("bfloat16")[0]):
            np.testing.assert_allclose(blas.sgemm(1.0, a, a), full, rtol=0, atol=1e-3)


def test_other_threads_may_be_inside_the_calls_and_a_child_may_be_forked():
    run_python("""
        import os, threading, warnings
        from scipy.linalg import blas, lu_factor
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        a, turns, stop = np.eye(60) + 1, [0, 0], threading.Event()

        def is_right():
            determinant = lu_factor(a)[0].diagonal().prod()
            return abs(determinant - 61) < 1e-9 and (blas.dgemm(1.0, a, a) == np.eye(60) + 62).all()

        def work(which):
            while not stop.is_set() and is_right():
                turns[which] += 1

        threads = [threading.Thread(target=work, args=[which]) for which in range(2)]
        for thread in threads:
            thread.start()
        while min(turns) < 300 or sb.stats()["calls"] < 1000:
            assert all(thread.is_alive() for thread in threads)
            with sb.installed(), sb.record():
                assert is_right()
        with sb.installed():
            if os.fork() == 0:
                before = sb.stats()["calls"]
                is_taken = is_right() and sb.stats()["calls"] == before + 2
                sb.uninstall()
                os._exit(0 if is_taken and is_right() and sb.stats()["calls"] == before + 2 else 1)
        stop.set()
        assert os.wait()[1] == 0
    """)


def lines_of(script, **env):
    """Return what the engine logs for each call after "start"."""
    settings = {"SFC_BLAS_VERBOSE": "1", "SFC_BLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    log = run_python(script, env=settings | env).stderr
    return log.split("start\n")[1].splitlines()


def test_threadpoolctls_limit_holds():
    script = """
        import sys, threadpoolctl
        from scipy.linalg import lu_factor
        sb.install()
        print("start", file=sys.stderr, flush=True)
        lu_factor(np.eye(500))
        with threadpoolctl.threadpool_limits(1, "blas"):
            lu_factor(np.eye(500))
    """
    assert [line.split()[-2] for line in lines_of(script)] == ["threads=2", "threads=1"]


def test_no_thread_is_started_from_scikit_learns_openmp_regions():
    pytest.importorskip("sklearn")
    script = """
        import sys
        from sklearn.cluster import _k_means_lloyd as lloyd
        x = np.random.default_rng(0).random((4096, 256))
        centres, sums = x[:256].copy(), np.zeros(256)
        sb.install()
        print("start", file=sys.stderr, flush=True)
        # KMeans would also limit the threads, through a list of libraries that may lack ours.
        results = centres * 0, sums, np.zeros(4096, np.int32), sums * 0
        lloyd.lloyd_iter_chunked_dense(x, np.ones(4096), centres, *results, 2)
    """
    products = [line for line in lines_of(script) if "m=256 n=256 k=256" in line]
    assert len(products) == 16
    assert all(" threads=1 " in line for line in products)


def test_workers_inherit_the_option():
    child = "from scipy.linalg import lu_factor; import numpy, sys; lu_factor(numpy.eye(99));"
    child += "print(sys.modules['sfc_blas'].stats()['calls'])"
    counts = []
    for options in {}, {"compiled": False}, {"linalg": False}:
        with sb.installed(workers=True, **options):
            counts.append(int(subprocess.check_output([sys.executable, "-c", child])))
    assert counts == [1, 0, 0]


def test_pytorchs_own_blas_is_left_alone():
    torch = pytest.importorskip("torch")
    a = torch.from_numpy(A)
    with sb.installed(), engine_runs(calls=0):
        torch.linalg.qr(a @ a)


def test_pytorchs_own_lapack_is_left_alone_when_we_are_preloaded():
    pytest.importorskip("torch")
    script = """
        import torch
        with sb.record() as record:
            assert torch.linalg.cholesky(4 * torch.eye(300)).trace() == 600
        assert "potrf" not in {each.name for each in record.routines}
        assert record.fallbacks == []
    """
    run_python(script, env={"LD_PRELOAD": str(LIBRARY)})


def test_pytorchs_lapack_does_not_take_a_call_that_asks_for_ours():
    pytest.importorskip("torch")
    run_python(f"""
        import ctypes, torch
        a, side, info = ctypes.c_double(4), ctypes.c_int(1), ctypes.c_int(-1)
        ctypes.CDLL({str(LIBRARY)!r}).dpotrf_(b"L", *map(ctypes.byref, (side, a, side, info)))
        assert (a.value, info.value, sb.stats()["calls"]) == (2, 0, 1)
    """)


CALLER = """
#include <stdint.h>
void dgemm_(), dgetrf_();
void (*table[])() = {dgetrf_};
int multiply(void) {
  INT two = 2;
  double a[] = {1, 2, 3, 4}, c[4], one = 1, zero = 0;
  dgemm_("N", "N", &two, &two, &two, &one, a, &two, a, &two, &zero, c, &two, 1L, 1L);
  return c[3];
}
int factorise(void) {
  double a[50 * 50] = {0};
  INT n = 50, pivots[50], info;
  for (int i = 0; i < n; ++i) a[i * n + n - 1 - i] = 2;
  table[0](&n, &n, a, &n, pivots, &info);
  return pivots[0];
}
"""
# It prints what it has seen. All that the library has written to must be as before in the end.
USER = """
    import ctypes, json, os, sys
    def memory():
        lines = [line.split() for line in open("/proc/self/maps") if "caller.so" in line]
        spans = [([int(x, 16) for x in line[0].split("-")], line[1]) for line in lines]
        return [(ctypes.string_at(a, b - a), mode) for (a, b), mode in spans if "r" in mode]

    libc = ctypes.CDLL(None)
    libc.dlopen.restype = ctypes.c_void_p
    # ctypes alone would always bind at once.
    caller = ctypes.CDLL(PATH, handle=libc.dlopen(PATH.encode(), os.RTLD_LAZY))
    before = memory()
    PREPARE
    with sb.installed():
        is_changed = memory() != before
    assert memory() == before
    with sb.installed(), sb.record() as record:
        assert (caller.multiply(), caller.factorise()) == (22, 50)
    assert (caller.multiply(), caller.factorise()) == (22, 50)
    print(json.dumps([is_changed, len(record.products + record.routines), sb.info()]))
"""


def use(path, prepare=""):
    script = USER.replace("PATH", repr(str(path))).replace("PREPARE", prepare)
    is_changed, calls, info = json.loads(run_python(script).stdout)
    (entry,) = (each for each in info["compiled"] if each["path"] == str(path))
    return is_changed, calls, entry, info


def build_caller(folder, *flags, integer="int32_t"):
    path = folder / "caller.so"
    compile_c(CALLER, path, "-shared", "-fPIC", "-std=c99", f"-DINT={integer}", *flags)
    return path


def debians(*folders):
    found = [path for name in folders for path in Path("/usr/lib").glob(f"*/{name}/lib*.so.3")]
    require(len(found) == 2, f"Debian's BLAS and LAPACK in {folders}")
    paths = ":".join(str(each.parent) for each in found)
    return "-Wl,--no-as-needed", *found, f"-Wl,--disable-new-dtags,-rpath,{paths}"


@pytest.mark.parametrize("host", [["blas", "lapack"], ["openblas-pthread"]], ids=str)
@pytest.mark.parametrize("flag", ["-Wl,-z,lazy", "-Wl,-z,now,-z,relro", "-fno-plt"])
def test_a_shared_blas_is_bound_and_restored_exactly(host, flag, tmp_path):
    is_changed, calls, entry, _ = use(build_caller(tmp_path, flag, *debians(*host)))
    assert (is_changed, calls, entry["symbols"], entry["why_not_all"]) == (True, 2, 2, None)


def test_a_pointer_that_the_program_has_changed_is_left(tmp_path):
    path = build_caller(tmp_path, *debians("blas", "lapack"))
    run_python(f"""
        import ctypes
        caller = ctypes.CDLL({str(path)!r})
        pointer = ctypes.c_void_p.in_dll(caller, "table")
        pointer.value = other = ctypes.cast(caller.sgetrf_, ctypes.c_void_p).value
        with sb.installed():
            assert pointer.value == other
    """)


def test_a_library_that_ctypes_loads_afterwards_is_bound(tmp_path):
    path = build_caller(tmp_path, *debians("blas", "lapack"))
    run_python(f"""
        import ctypes
        with sb.installed(), sb.record() as record:
            assert ctypes.CDLL({str(path)!r}).multiply() == 22
        assert len(record.products) == 1
    """)


def test_the_parts_of_debians_openblas_are_one_host_and_another_blas_is_left(tmp_path):
    """Its libblas and liblapack define again what its libopenblas has."""
    *_, blas, lapack, paths = debians("openblas-pthread")
    whole = "-Wl,--no-as-needed", blas.with_name("libopenblas.so.0"), paths
    compile_c(
        MOCK,
        tmp_path / "libblas_mock.so",
        "-shared",
        "-fPIC",
        "-Wl,-soname,libblas_mock.so",
        "-DINT=int",
        "-DCOPY=dcopy_",
        "-DTHREADING=1",
    )
    other = tmp_path / "libblas_mock.so", f"-Wl,-rpath,{tmp_path}"
    callers = []
    for name, flags in {"whole": whole, "parts": (blas, lapack, paths), "other": other}.items():
        (tmp_path / name).mkdir()
        callers.append(str(build_caller(tmp_path / name, *flags)))
    script = f"""
        import ctypes
        sb.install()
        for path in {callers}:
            with sb.record() as record:
                assert ctypes.CDLL(path).factorise() == 50
            print(len(record.routines), sb.info()["compiled"][-1]["why_not_all"])
    """
    lines = run_python(script).stdout.splitlines()
    assert lines == ["1 None", "1 None", "0 another BLAS in the process has the same names"]


MOCK = """
#include <stdint.h>
void dgemm_(char* ta, char* tb, INT* m, INT* n, INT* k, double* alpha, double* a, INT* lda,
            double* b, INT* ldb, double* beta, double* c) { c[3] = 22; }
void dgetrf_(INT* m, INT* n, double* a, INT* lda, INT* pivots) { *pivots = 50; }
void COPY(INT* n, double* from, INT* from_step, double* to) { if (*n > 0) *to = *from; }
int openblas_get_parallel(void) { return THREADING; }
"""


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("libblas_mock.so", {}, None),
        ("libblas_mock.so", {"INT": "int64_t"}, "its integers may not be as wide"),
        ("libblas_mock.so", {"COPY": "no_way_to_ask"}, "its integers may not be as wide"),
        ("libmkl_rt.so.2", {}, "neither OpenBLAS nor the reference"),
        ("libopenblas_mock.so", {"THREADING": 2}, "the program's OpenMP threads"),
    ],
)
def test_a_host_that_is_in_doubt_keeps_its_calls(name, changes, reason, tmp_path):
    macros = {"INT": "int32_t", "COPY": "dcopy_", "THREADING": 1} | changes
    flags = [f"-D{key}={value}" for key, value in macros.items()]
    compile_c(MOCK, tmp_path / name, "-shared", "-fPIC", f"-Wl,-soname,{name}", *flags)
    path = build_caller(tmp_path, tmp_path / name, f"-Wl,-rpath,{tmp_path}", integer=macros["INT"])
    is_changed, calls, entry, info = use(path)
    assert (is_changed, calls) == ((False, 0) if reason else (True, 2))
    assert reason in describe(info) if reason else entry["why_not_all"] is None


def test_a_hardened_loader_costs_only_speed(tmp_path):
    if ctypes.CDLL(None).syscall(462, 0, 0, 0) != 0:
        pytest.skip("needs mseal, from Linux 6.10")
    seal = (
        'spans = [line.split()[0].split("-") for line in open("/proc/self/maps") if "caller.so" in'
        " line]; start, end = int(spans[0][0], 16), int(spans[-1][1], 16);"
        " assert libc.syscall(462, *map(ctypes.c_ulong, (start, end - start, 0))) == 0"
    )
    path = build_caller(tmp_path, "-Wl,-z,now,-z,relro", *debians("blas", "lapack"))
    _, calls, entry, info = use(path, seal)
    assert calls == entry["symbols"] == 1  # Its table of pointers is ordinary data.
    assert "caller.so, since the loader does not allow" in describe(info)
