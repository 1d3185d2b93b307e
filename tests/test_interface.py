"""The public names, options, plans and diagnostics."""

import asyncio
import dataclasses
import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import DTYPES, assert_same, bfloat16, engine_runs, exact_product, run_python, sample

import sfc_blas as sb


def test_the_public_names():
    assert sb.__all__ == [
        "asarray",
        "blas",
        "config",
        "dot",
        "einsum",
        "gemm",
        "info",
        "inner",
        "install",
        "installed",
        "kernels",
        "linalg",
        "matmul",
        "multi_dot",
        "namespace",
        "pack",
        "plan",
        "record",
        "stats",
        "tensordot",
        "uninstall",
    ]


def layers():
    return sb.plan(64, 64, 4096).k_layers


def test_config_nests_and_restores():
    default = sb.plan(64, 64, 4096)
    with sb.config(k_layers=5, kernel="Portable"), sb.config(k_block_factor=3, threads=1):
        plan = sb.plan(64, 64, 4096)
    assert (plan.kernel, plan.threads, plan.k_layers, plan.k_block_factor) == ("portable", 1, 5, 3)
    assert sb.plan(64, 64, 4096) == default
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.threads = 2


def test_config_is_local_to_the_thread_and_the_task():
    async def task(k_layers):
        with sb.config(k_layers=k_layers):
            await asyncio.sleep(0)
            return layers()

    async def both():
        return await asyncio.gather(task(11), task(13))

    assert asyncio.run(both()) == [11, 13]
    with ThreadPoolExecutor(1) as pool:
        default = pool.submit(layers).result()
        with sb.config(k_layers=11):
            assert pool.submit(layers).result() == default != 11


def test_knobs_beyond_k_are_clamped():
    with sb.config(kernel="portable", k_layers=10**30, k_block_factor=10**30, threads=10**30):
        plan = sb.plan(8, 8, 5)
    assert (plan.k_layers, plan.k_block_factor) == (5, 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kernel": "avx3"}, ValueError, "avx3.*portable"),
        ({"kernel": 2}, TypeError, "kernel"),
        ({"threads": 0}, ValueError, "threads.*0"),
        ({"k_layers": -1}, ValueError, "k_layers.*-1"),
        ({"k_block_factor": 1.5}, TypeError, "k_block_factor.*1.5"),
        ({"precision": "half"}, ValueError, "half"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        sb.config(**options)


def test_an_unusable_kernel_is_refused_with_the_reason():
    unusable = sb.info()["unusable"]
    assert unusable
    for name, reason in unusable.items():
        assert name not in sb.kernels()
        with pytest.raises(ValueError, match=re.escape(reason)):
            sb.config(kernel=name)


def test_info_is_json_and_names_the_best_kernels():
    info = json.loads(json.dumps(sb.info()))
    assert info["kernels"] == {dtype.name: sb.kernels(dtype)[0] for dtype in DTYPES}
    assert sb.kernels()[-1] == "portable"
    assert 0 < info["caches"]["l1d"] < info["caches"]["l2"]


def test_dtypes_may_be_spelled_as_people_do():
    assert sb.plan(99, 99, 99, "BF16") == sb.plan(99, 99, 99, bfloat16)
    with pytest.raises(TypeError, match="float31"):
        sb.kernels("float31")
    with pytest.raises(ValueError, match="m=-1"):
        sb.plan(-1, 2, 2)


@pytest.mark.parametrize(
    ("shape", "path"),
    [
        ((8, 8, 8), "small"),
        ((2000, 1, 2000), "dot"),
        ((8, 2000, 500), "wide"),
        ((50000, 64, 64), "tall"),
        ((600, 600, 600), "tiled"),
    ],
)
def test_the_planned_path_is_the_one_that_runs(shape, path):
    m, n, k = shape
    a, b, plan = sample((m, k), "float32", 1), sample((k, n), "float32", 2), sb.plan(m, n, k)
    assert plan.path == path
    with engine_runs(kernel=plan.kernel, path=path):
        assert_same(sb.matmul(a, b), exact_product(a, b))


def test_layers_supply_the_threads_when_c_is_small():
    with sb.config(threads=8):
        plan = sb.plan(32, 32, 500_000)
        assert plan.k_layers >= plan.threads == 8
        assert sb.plan(8, 8, 8).threads == 1


@pytest.mark.parametrize("side", ["a", "b"])
@pytest.mark.parametrize("by_zero_stride", [False, True])
def test_a_stacks_common_operand_is_packed_once(side, by_zero_stride):
    stack, common = sample((9, 110, 99), "float16", 1)[:, :99], sample((99, 99), "float16", 2)
    if by_zero_stride:
        common = np.broadcast_to(common, stack.shape)
    a, b = (common, stack) if side == "a" else (stack, common)
    before = sb.stats()["common_operands"]
    assert_same(sb.matmul(a, b), exact_product(a, b))
    assert sb.stats()["common_operands"] == before + 1


@pytest.mark.parametrize(
    "variable", ["SFC_BLAS_KERNEL", "SFC_BLAS_NUM_THREADS", "SFC_BLAS_VERBOSE"]
)
def test_a_bad_variable_gives_one_warning_and_the_default(variable):
    script = "print(sb.matmul(np.ones((99, 99)), np.ones((99, 99))).mean(), sb.plan(999, 999, 999))"
    result = run_python(script, env={variable: "-2x"})
    assert result.stderr.count(f"RuntimeWarning: sfc_blas: ignoring {variable}=-2x") == 1
    assert result.stdout == run_python(script).stdout


def test_verbose_prints_a_line_for_each_product():
    script = "for _ in range(2): sb.matmul(np.ones((3, 5)), np.ones((5, 4)))"
    lines = run_python(script, env={"SFC_BLAS_VERBOSE": "1", "SFC_BLAS_KERNEL": "portable"}).stderr
    assert (
        len(re.findall(r"^sfc_blas: m=3 n=4 k=5 .*a=float64 .*kernel=portable ", lines, re.M)) == 2
    )


def test_failing_to_allocate_raises_memory_error():
    script = """
        import resource
        a, out = np.broadcast_to(np.float32(1), (99, 2**30)), np.zeros((99, 99), np.float32)
        resource.setrlimit(resource.RLIMIT_AS, (2**36, 2**36))
        try:
            with sb.config(k_layers=2**25):
                sb.matmul(a, a.T, out=out)
        except MemoryError:
            print(out.any(), sb.matmul(a[:, :99], a.T[:99]).mean())
    """
    assert run_python(script).stdout == "False 99.0\n"


def test_a_stack_that_runs_out_of_memory_is_untouched():
    """The limit rises until the scratch of every thread fits, past where only some of it does."""
    script = """
        import resource
        from sfc_blas._base.config import engine_options
        a, out = np.ones((16, 150, 150), np.float32), np.zeros((16, 150, 150), np.float32)
        with engine_options(threads=2, use_all_threads=True):
            sb.matmul(a[:, :2, :2], a[:, :2, :2])  # starts the worker
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        failures = 0
        for mebibytes in range(1, 99):
            resource.setrlimit(resource.RLIMIT_AS, (used + (mebibytes << 20), -1))
            try:
                with sb.config(threads=2, k_layers=30):
                    sb.matmul(a, a, out=out)
                break
            except MemoryError:
                failures += 1
                assert not np.count_nonzero(out)
        assert failures and out.min() == out.max() == 150
    """
    run_python(script, env={"MALLOC_ARENA_MAX": "1"})


@pytest.mark.parametrize(
    ("m", "n", "k", "k_block_factor"),
    [(11000, 11000, 4, 2), (300, 300, 200_000, 1), (400_000, 270, 300, 1)],
)
def test_scratch_is_bounded(m, n, k, k_block_factor):
    """Whole copies of the sums or the panels would take over 400 MB."""
    script = f"""
        a, b = (np.broadcast_to(np.float16(2**-4), shape) for shape in (({m}, {k}), ({k}, {n})))
        with sb.config(threads=2, k_block_factor={k_block_factor}):
            result = sb.matmul(a, b[:, ::-1])
        assert (result[::7, ::7] == np.float16({k} / 256)).all()
        print(sb.stats()["peak_scratch_bytes"])
    """
    assert 0 < int(run_python(script).stdout) <= (256 + 2 * 8) * 2**20
