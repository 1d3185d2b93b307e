"""Sharing the process and the machine with OpenBLAS, OpenMP and job schedulers."""

import ctypes.util
import os

import pytest
import threadpoolctl
from support import require, run_python

import sfc_blas as sb
from sfc_blas._hooks.preload import preloading

CPUS = len(os.sched_getaffinity(0))
pytestmark = pytest.mark.skipif(CPUS < 2, reason="needs two CPUs")

# With this timeout OpenBLAS's threads spin for about a third of a second, even on a busy machine.
TWO_THREADS = {
    "OPENBLAS_NUM_THREADS": "2",
    "SFC_BLAS_NUM_THREADS": "2",
    "OPENBLAS_THREAD_TIMEOUT": "30",
}
PRELUDE = """
        import os, pathlib, threading, time

        def own_workers():
            names = pathlib.Path("/proc/self/task").glob("*/comm")
            return [name.read_text() for name in names].count("sfc_blas\\n")

        def wait_until_the_others_sleep():
            tasks = pathlib.Path("/proc/self/task")
            while sum(") R " in stat.read_text() for stat in tasks.glob("*/stat")) > 1:
                time.sleep(0.05)
            time.sleep(0.3)  # The engine remembers its last loan for less than this.

        def multiply():
            calls = sb.stats()["calls"]
            assert (a @ a == 400).all() and sb.stats()["calls"] > calls

        def solve(linalg):
            assert np.allclose(linalg.solve(a + np.eye(400) + tilt, a) , expected)

        def wake_openblas(dot=np.dot):
            dot(np.ones(100_000), np.ones(100_000))  # It keeps this call even if we are preloaded.

        a, tilt = np.ones((400, 400)), np.triu(np.full((400, 400), 1e-3))
        wake_openblas()
        expected = np.linalg.solve(a + np.eye(400) + tilt, a)
"""


def with_openblas(script, **variables):
    if not any(x.get("threading_layer") == "pthreads" for x in threadpoolctl.threadpool_info()):
        pytest.skip("this NumPy has no OpenBLAS with threads of its own")
    if any("checked" in str(each["why_not_borrowed"]) for each in sb.info()["openblas"]):
        pytest.skip("this version of OpenBLAS has not been checked")
    run_python(PRELUDE + script, env=TWO_THREADS | variables)


@pytest.mark.parametrize("library", ["numpy", "scipy"])
def test_products_run_on_openblas_threads_only_while_they_spin(library):
    with_openblas(f"""
        sb.install(linalg=False)
        multiply()
        import {library}.linalg as linalg  # after the engine has first looked
        wait_until_the_others_sleep()
        for _ in range(20):
            solve(linalg)
            multiply()
        assert own_workers() == 0
        wait_until_the_others_sleep()
        multiply()
        assert own_workers() == 1
    """)


def test_only_intercepted_products_borrow_threads():
    with_openblas("""
        with sb.installed():
            multiply()
        assert own_workers() == 0
        sb.matmul(a, a)
        assert own_workers() == 1
    """)


def test_borrowing_can_be_turned_off():
    script = """
        sb.install()
        multiply()
        assert own_workers() == 1
        assert {each["why_not_borrowed"] for each in sb.info()["openblas"]} == {
            "SFC_BLAS_BORROW_THREADS is 0"
        }
    """
    with_openblas(script, SFC_BLAS_BORROW_THREADS="0")


@pytest.mark.parametrize(
    "run",
    [
        "for job in jobs: job()",
        "list(pool.map(lambda job: job(), jobs))",
        "for job in jobs: pool.submit(job).result()",
        "list(pool.map(lambda job: job(), 3 * jobs))",
        "pass",
    ],
    ids=["on the caller", "on others", "one by one", "too often", "never"],
)
def test_results_are_right_whatever_threads_a_callback_gives(run):
    if not any(each["version"] >= "0.3.28" for each in sb.info()["openblas"]):
        pytest.skip("this OpenBLAS has no threads callback")
    with_openblas(f"""
        import ctypes, functools
        from concurrent.futures import ThreadPoolExecutor
        from ctypes import CFUNCTYPE, c_int, c_size_t, c_void_p

        Job, pool, visits = CFUNCTYPE(None, c_int, c_void_p, c_int), ThreadPoolExecutor(6), []

        @CFUNCTYPE(None, c_int, Job, c_int, c_size_t, c_void_p, c_int)
        def callback(sync, do_job, count, size, data, extra):
            visits.append(count)
            jobs = [functools.partial(do_job, i, data + i * size, extra) for i in range(count)]
            {run}

        maps = pathlib.Path("/proc/self/maps").read_text().split()
        library = ctypes.CDLL(next(path for path in maps if "openblas" in path))
        names = [
            f"{{prefix}}openblas_set_threads_callback_function{{suffix}}"
            for prefix in ("", "scipy_") for suffix in ("", "64_")
        ]
        set_callback = next(getattr(library, name) for name in names if hasattr(library, name))
        x, y = (np.random.default_rng(0).integers(9, size=(300, n)) for n in (300, 40))
        right = x @ y
        sb.install()
        for _ in range(20):
            solve(np.linalg)
            set_callback(callback)
            assert np.array_equal(x.astype(float) @ y.astype(float), right)
            set_callback(None)
        assert visits
    """)


def test_preloaded_gemm_borrows_them_too():
    script = """
        from scipy.linalg.blas import ddot, dgemm
        for dot in np.dot, ddot:
            wait_until_the_others_sleep()
            calls = sb.stats()["calls"]
            wake_openblas(dot)
            assert (dgemm(1, a, a) == 400).all()
            assert sb.stats()["calls"] == calls + 1 and own_workers() == 0
    """
    with_openblas(script, LD_PRELOAD=preloading({})["LD_PRELOAD"])


def test_a_limit_holds_while_they_spin():
    with_openblas("""
        import threadpoolctl
        sb.install()
        with threadpoolctl.threadpool_limits(1):
            multiply()
            assert own_workers() == 0
            with sb.config(threads=2):  # more than OpenBLAS may use
                multiply()
            assert own_workers() == 1
    """)


def test_many_threads_mix_products_and_lapack():
    with_openblas("""
        from concurrent.futures import ThreadPoolExecutor
        import scipy.linalg

        def work(index):
            with sb.installed():
                solve((np.linalg, scipy.linalg)[index % 2])
                multiply()

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(16)))
    """)


def test_fork_and_exit_during_borrowed_products():
    """OpenBLAS ends its threads at each fork, and at exit."""
    with_openblas("""
        import scipy.linalg
        sb.install()

        def forever():
            while True:
                multiply()

        threading.Thread(target=forever, daemon=True).start()
        for turn in range(20):
            solve((np.linalg, scipy.linalg)[turn % 2])
            if (child := os.fork()) == 0:
                multiply()
                assert own_workers() == 1
                solve(np.linalg)
                multiply()
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0
    """)


@pytest.mark.parametrize(
    "variable", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}], ids=str
)
@pytest.mark.parametrize("runtime", ["ctypes.CDLL('libgomp.so.1')", "import torch"])
def test_a_bound_main_thread_still_uses_every_core(runtime, variable):
    if "torch" in runtime:
        pytest.importorskip("torch")
    require(ctypes.util.find_library("gomp"), "libgomp1")
    script = f"""
        import ctypes, os, pathlib
        cpus, threads = os.sched_getaffinity(0), sb.info()["threads"]
        {runtime}
        assert len(bound := os.sched_getaffinity(0)) == 1
        assert sb.info()["threads"] == threads
        sb.matmul(np.ones((999, 999)), np.ones((999, 999)))
        tasks = pathlib.Path("/proc/self/task").iterdir()
        workers = [int(task.name) for task in tasks if (task / "comm").read_text() == "sfc_blas\\n"]
        assert workers and all(os.sched_getaffinity(worker) == cpus for worker in workers)
        assert os.sched_getaffinity(0) == bound

        os.sched_setaffinity(0, {{max(cpus)}})  # the program's own choice stands
        assert sb.info()["threads"] == 1
    """
    run_python(script, env=variable)
