"""Where a process is short of stack or of address space, and NumPy alone survives."""

import pytest
from support import run_python

from sfc_blas._base.memory import cgroup_memory_limits


def test_products_on_a_small_stack():
    run_python("""
        import sys, threading
        from concurrent.futures import ThreadPoolExecutor

        def multiply():
            for dtype in "i1", "?", "i2", "i8", "f2", "f4", "f8", "c8":
                for size in 24, 100:
                    a, calls = np.ones((size, size), dtype), sb.stats()["calls"]
                    into = np.matmul(a, a.copy(), out=np.empty_like(a))
                    for result in into, a @ a.copy(), sb.matmul(a, a), sb.einsum("ij,jk", a, a):
                        assert (result == np.array(size).astype(dtype)).all()
                    assert sb.stats()["calls"] > calls
            huge = np.full((64, 64), 1e30, "f4")
            with np.errstate(over="raise"):
                np.matmul(huge, huge)

        sb.install()
        threading.stack_size(32768 if sys.version_info < (3, 14) else 65536)  # near the least
        failure = ThreadPoolExecutor(1).submit(multiply).exception()
        assert isinstance(failure, FloatingPointError), failure
    """)


@pytest.mark.parametrize("mebibytes", [1, 4, 24])
def test_an_intercepted_product_without_address_space(mebibytes):
    run_python(f"""
        import resource
        a, b, out = np.ones((3, 900, 900))
        sb.install()
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + ({mebibytes} << 20), -1))
        try:
            np.matmul(a, b, out=out)
        except MemoryError:
            assert out.min() == out.max() == 1
        else:
            assert out.min() == out.max() == 900
    """)


@pytest.mark.parametrize("solve", ["sb.linalg.solve", "np.linalg.solve"])
@pytest.mark.parametrize("in_new_thread", [False, True])
def test_a_solve_in_a_forked_child_without_memory(solve, in_new_thread):
    """Its threads start on the parent's old stacks, and find no room for thread-local data."""
    result = run_python(f"""
        import os, resource, threading, warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        a, b = np.eye(600) + 1, np.full(600, 601.0)
        sb.install()
        {solve}(a, b)

        def solve_without_memory():
            used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used, -1))
            hoard = []
            try:
                while True:
                    hoard.append(bytearray(20_000))
            except MemoryError:
                hoard.pop()
            try:
                with sb.config(threads=2):
                    os._exit(0 if abs({solve}(a, b)[0] - 1) < 1e-9 else 1)
            except MemoryError:
                os._exit(0)

        if os.fork() == 0:
            thread = threading.Thread(target=solve_without_memory)
            (thread.start(), thread.join()) if {in_new_thread} else thread.run()
            os._exit(2)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """)
    assert (result.stdout, result.stderr) == ("0\n", "")


@pytest.mark.parametrize(
    ("line", "mount", "name"),
    [("0::", "", "memory.max"), ("4:cpu,memory:", "memory", "memory.limit_in_bytes")],
)
def test_every_memory_limit_on_the_path_of_cgroups_is_found(line, mount, name, tmp_path):
    assert cgroup_memory_limits(tmp_path) == []
    files = {"proc/self/cgroup": f"9:pids:/other\n{line}/slurm/job/step\n"}
    limits = {"": 9000, "slurm": "max", "slurm/job": 3000, "slurm/job/step": 5000, "other": 1}
    files |= {f"sys/fs/cgroup/{mount}/{group}/{name}": f"{x}\n" for group, x in limits.items()}
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    assert sorted(cgroup_memory_limits(tmp_path)) == [3000, 5000, 9000]
