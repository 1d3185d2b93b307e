"""Operands in awkward layouts, exact oracles, and checks of what ran."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
from contextlib import contextmanager

import ml_dtypes
import numpy as np
import pytest
from hypothesis import strategies as st

import sfc_blas as sb
from sfc_blas._base.config import engine_options

bfloat16 = np.dtype(ml_dtypes.bfloat16)
e4m3 = np.dtype(ml_dtypes.float8_e4m3fn)
e5m2 = np.dtype(ml_dtypes.float8_e5m2)

NARROW_FLOATS = [bfloat16, np.dtype("float16"), e4m3, e5m2]
REAL_FLOATS = [np.dtype("float32"), np.dtype("float64"), *NARROW_FLOATS]
COMPLEX = [np.dtype("complex64"), np.dtype("complex128")]
INTEGERS = [np.dtype(f"{sign}{size}") for size in (1, 2, 4, 8) for sign in "iu"]
DTYPES = [*REAL_FLOATS, *COMPLEX, *INTEGERS, np.dtype(bool)]


def kernels_for(dtypes):
    """Parametrize a test over each usable kernel that serves each dtype."""
    pairs = [(name, np.dtype(dtype)) for dtype in dtypes for name in sb.kernels(dtype)]
    return pytest.mark.parametrize(("kernel", "dtype"), pairs, indirect=["kernel"], ids=str)


@contextmanager
def engine_runs(*, kernel=None, path=None, calls=1, fallbacks=0):
    """Check that the block runs `calls` products on the engine, and hands so many back."""
    before = sb.stats()
    yield
    after = sb.stats()
    assert after["calls"] - before["calls"] == calls
    assert after["fallbacks"] - before["fallbacks"] == fallbacks
    for counter, name in ("kernels", kernel), ("paths", path):
        if name is not None:
            assert after[counter].get(name, 0) - before[counter].get(name, 0) == calls


def all_threads(threads, **options):
    """Spread even a small product over several threads."""
    return engine_options(threads=threads, use_all_threads=True, **options)


def sample(shape, dtype, seed=0):
    """Small whole numbers for floats, so that products are exact; any value for integers."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.15
    if dtype.kind in "iu":
        return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    real, imaginary = rng.integers(-3, 4, (2, *shape))
    return np.asarray(real + 1j * imaginary if dtype.kind == "c" else real).astype(dtype)


def widened(x):
    return np.asarray(x).astype(np.complex128 if np.iscomplexobj(x) else np.float64)


def exact_product(a, b):
    """For operands from `sample`: the exact result, rounded or wrapped once."""
    if a.dtype.kind in "biu":
        return np.matmul(a, b)
    return np.matmul(widened(a), widened(b)).astype(a.dtype.type)


def assert_same(actual, expected):
    assert actual.shape == expected.shape
    assert actual.dtype.type is expected.dtype.type or actual.dtype == expected.dtype
    if expected.dtype.kind not in "biu":
        actual, expected = widened(actual), widened(expected)
    np.testing.assert_array_equal(actual, expected)


def _inside(x, index, shape):
    view = np.ones(shape, x.dtype)[index]
    view[...] = x
    return view


def _offset(x, offset):
    view = np.ndarray(x.shape, x.dtype, np.zeros(x.nbytes + offset, np.uint8), offset)
    view[...] = x
    return view


def _record_field(x):
    records = np.zeros(x.shape, [("flag", "u1"), ("value", x.dtype)])
    records["value"] = x
    return records["value"]


def _swapped(x):
    # ml_dtypes' own casts do not honour the other byte order.
    return x.copy() if x.dtype in (bfloat16, e4m3, e5m2) else x.astype(x.dtype.newbyteorder())


# Each gives a new array of the same values.
LAYOUTS = {
    "c": lambda x: x.copy("C"),
    "fortran": lambda x: x.copy("F"),
    "transposed": lambda x: x.mT.copy().mT if x.ndim > 1 else x.copy(),
    "block": lambda x: _inside(
        x, tuple(slice(1, 1 + n) for n in x.shape), [n + 3 for n in x.shape]
    ),
    "reversed": lambda x: np.flip(np.flip(x).copy()),
    "stepped": lambda x: _inside(x, (slice(None, None, -2),) * x.ndim, [2 * n for n in x.shape]),
    "swapped": _swapped,
    "off_by_1": lambda x: _offset(x, 1),
    "off_by_4": lambda x: _offset(x, 4),
    "record": _record_field,
}

layouts = st.one_of(st.sampled_from(["c", "transposed"]), st.sampled_from(list(LAYOUTS)))
sizes = st.one_of(st.integers(1, 9), st.integers(1, 70), st.integers(190, 310))
knobs = st.fixed_dictionaries(
    {
        "threads": st.integers(1, 5),
        "k_layers": st.sampled_from([0, 0, 0, 1, 2, 3, 7, 1000]),
        "k_block_factor": st.sampled_from([0, 0, 0, 1, 2, 5, 1000]),
        "scratch_limit": st.sampled_from([0, 0, 200_000]),
    }
)


def run_python(script, *, env=None, timeout=120):
    """Run a script in a fresh interpreter, and check that it ends well."""
    source = "import numpy as np, sfc_blas as sb\n" + textwrap.dedent(script)
    ignored = (
        "SFC_BLAS_NUM_THREADS",
        "SFC_BLAS_TUNING",
        "SFC_BLAS_VERBOSE",
        "SFC_BLAS_KERNEL",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "MALLOC_TRIM_THRESHOLD_",  # which a Dask cluster leaves behind
    )
    inherited = {name: value for name, value in os.environ.items() if name not in ignored}
    result = subprocess.run(
        [sys.executable, "-c", source],
        env=inherited | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result


def count_calls_in_tests(module, selection, folder):
    """Run another package's tests under `install`, with no fallback by size, and return `stats`."""
    (folder / "pytest.ini").touch()  # in place of this project's settings
    arguments = [
        *("--pyargs", module, "-k", selection, "-q", "-x"),
        *("-c", str(folder / "pytest.ini"), "--assert=plain", "-p", "no:cacheprovider"),
    ]
    script = f"""
        import contextlib, json, sys, pytest
        from sfc_blas._hooks.install import at_any_size
        with sb.installed(), at_any_size(), contextlib.redirect_stdout(sys.stderr):
            assert pytest.main({arguments!r}) == 0
        print(json.dumps(sb.stats()))
    """
    return json.loads(run_python(script, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}).stdout)


def compile_c(source, output, *flags):
    require(shutil.which("cc"), "a C compiler")
    command = ["cc", "-xc", "-", "-xnone", "-o", output, *flags]
    subprocess.run(command, input=source, text=True, check=True)


def require(is_present, what):
    """Skip a test that needs a system package, except in CI, which must have them all."""
    if not is_present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")
