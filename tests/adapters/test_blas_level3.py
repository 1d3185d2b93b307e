"""The level-3 routines of `sfc_blas.blas` besides `gemm`, against SciPy's and under its tests."""

import inspect
import itertools
import pickle
import re

import numpy as np
import pytest
from differential import assert_same, assert_same_error, handed_back, on_the_engine, whole_numbers
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import blas as scipy_blas
from support import LAYOUTS, all_threads, engine_runs, layouts, run_python, sizes

import sfc_blas as sb

NAMES = [name for name in sb.blas.__all__ if name[1:] not in ("gemm", "et_blas_funcs")]
FAMILIES = [name for name in sb.kernels() if name in ("avx512", "avx2", "neon", "portable")]


def arguments_for(name, m, n, lower, flag, trans):
    """Return exact operands and options. NaN marks what the routine must leave alone."""
    dtype = getattr(sb.blas, name).dtype
    alpha, beta = (2 - 1j, 3j - 2) if dtype.kind == "c" else (2, -3)
    is_used = np.tri(m, dtype=bool) if lower else np.tri(m, dtype=bool).T
    square = np.where(is_used, whole_numbers((m, m), dtype), np.nan)
    a, b = (whole_numbers((n, m) if flag else (m, n), dtype, seed) for seed in (1, 2))
    if name.endswith("k"):
        options = {"trans": flag * (2 if "h" in name else 1), "beta": beta, "c": square, "a": a}
        options |= {"b": b} if "2" in name else {}
    elif name[1] != "t":
        options = {"side": flag, "beta": beta, "a": square, "b": a, "c": b}
    else:
        np.fill_diagonal(square, np.nan if n % 2 else 2)
        options = {"side": flag, "trans_a": trans, "diag": n % 2, "a": square}
        # A right side that is a product has a solution in small whole numbers.
        trmm = getattr(scipy_blas, f"{name[0]}trmm")
        options["b"] = trmm(1, b=b, lower=lower, **options) if name.endswith("sm") else b
    return {"alpha": alpha, "lower": lower, **options}


def check(name, arguments, layout="fortran"):
    expected = getattr(scipy_blas, name)(**arguments)
    laid_out = {key: LAYOUTS[layout](x) if np.ndim(x) else x for key, x in arguments.items()}
    with engine_runs(path="blocked"):
        result = getattr(sb.blas, name)(**laid_out)
    assert result.flags.f_contiguous
    assert_same(result, expected)
    for key, x in arguments.items():
        np.testing.assert_array_equal(laid_out[key], x)


@pytest.mark.parametrize("kernel", FAMILIES, indirect=True)
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("m", "n", "threads"), [(5, 3, 1), (70, 53, 1), (150, 80, 3), (290, 110, 3)]
)
def test_every_option(kernel, name, m, n, threads):
    with all_threads(threads):
        for options in itertools.product((0, 1), (0, 1), range(3 if name[1] == "t" else 1)):
            check(name, arguments_for(name, m, n, *options))


flags = st.integers(0, 1)


@given(
    st.sampled_from(NAMES),
    sizes,
    sizes,
    flags,
    flags,
    st.integers(0, 2),
    layouts,
    st.integers(1, 4),
)
def test_any_shape_and_layout(name, m, n, lower, flag, trans, layout, threads):
    with all_threads(threads):
        check(name, arguments_for(name, m, n, lower, flag, trans), layout)


@pytest.mark.parametrize("name", ["dsyrk", "cherk", "zsyr2k", "ssymm"])
@pytest.mark.parametrize(("m", "n"), [(300, 1500), (40, 20_000), (700, 3)])
def test_several_k_blocks_and_layers(name, m, n):
    for lower in 0, 1:
        check(name, arguments_for(name, m, n, lower, 0, 0))


@pytest.mark.parametrize("name", NAMES)
def test_zero_scalars_hide_what_they_multiply(name):
    arguments = arguments_for(name, 40, 30, 0, 0, 0)
    ours, theirs = getattr(sb.blas, name), getattr(scipy_blas, name)
    without_product = arguments | {"alpha": 0}
    assert_same(ours(**without_product | {"a": arguments["a"] * np.nan}), theirs(**without_product))
    if "c" in arguments:
        result = ours(**arguments | {"beta": 0, "c": arguments["c"] * np.nan})
        assert_same(np.triu(result), np.triu(theirs(**arguments | {"beta": 0})))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("order", "CF")
def test_overwriting_is_as_in_scipy(name, order):
    target = "b" if name[1] == "t" else "c"
    outcomes = []
    for module in sb.blas, scipy_blas:
        arguments = arguments_for(name, 6, 4, 0, 0, 0)
        arguments[target] = arguments[target].copy(order)
        result = getattr(module, name)(**arguments, **{f"overwrite_{target}": 1})
        outcomes.append((result is arguments[target], result, arguments[target]))
    np.testing.assert_equal(*outcomes)


def test_the_result_may_be_an_operand():
    a = np.asfortranarray(whole_numbers((150, 150)))
    expected = scipy_blas.dtrmm(1, a, a)
    assert sb.blas.dtrmm(1, a, a, overwrite_b=1) is a
    assert_same(a, expected)


def test_a_read_only_target_is_never_written():
    b = np.ones((2, 2), order="F")
    b.flags.writeable = False
    assert_same(sb.blas.dtrmm(2, np.eye(2), b, overwrite_b=1), 2 * b)
    assert (b == 1).all()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("dtrsm", (1, [[2, 1], [0, 4]], [4, 8])),
        ("dtrmm", (np.float32(2), np.ones((4, 4)), np.ones((3, 2)))),
        ("dsyrk", (1, [1, 2, 3])),
        ("dsyrk", (1 + 5j, np.ones((2, 3), "i2"), 4)),
        ("ssymm", (1, np.ones((2, 2), ">f4"), [1, 2])),
    ],
)
def test_vectors_casts_and_defaults(name, arguments):
    with on_the_engine():
        result = getattr(sb.blas, name)(*arguments)
    assert_same(result, getattr(scipy_blas, name)(*arguments))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("dsymm", (1, np.ones((2, 2)), np.ones((3, 2)))),
        ("dsymm", (1, np.ones((2, 2)), np.ones((2, 2)), 0, None, 2)),
        ("dsyrk", (1, np.ones((2, 3)), 1, np.ones((3, 3)))),
        ("zher2k", (1, np.ones((2, 3)), np.ones((2, 4)))),
        ("dtrsm", (1, np.ones((2, 3)), np.ones((2, 2)))),
        ("dtrmm", (None, np.ones((2, 2)), np.ones((2, 2)))),
        ("dtrmm", (1, "text", np.ones((2, 2)))),
    ],
)
def test_errors(name, arguments):
    assert_same_error(getattr(sb.blas, name), getattr(scipy_blas, name), *arguments)


def test_operands_of_more_axes_go_to_scipy():
    with handed_back():
        assert_same(sb.blas.dsyrk(1, np.ones((1, 2, 3))), scipy_blas.dsyrk(1, np.ones((1, 2, 3))))


@pytest.mark.parametrize("name", NAMES)
def test_lookup_and_attributes(name):
    ours, theirs = getattr(sb.blas, name), getattr(scipy_blas, name)
    assert ours is sb.blas.get_blas_funcs(name[1:], dtype=ours.dtype)
    assert ours is pickle.loads(pickle.dumps(ours))
    assert ours._cpointer is theirs._cpointer
    assert f"scipy.linalg.blas.{name}" in ours.__doc__
    assert type("Holder", (), {"routine": ours})().routine is ours
    their_parameters = re.findall(r"\w+", theirs.__doc__.partition("(")[2].partition(")")[0])
    assert list(inspect.signature(ours).parameters) == their_parameters


def test_scipys_own_tests(tmp_path):
    (tmp_path / "pytest.ini").touch()  # in place of this project's settings
    arguments = [
        *("--pyargs", "scipy.linalg.tests.test_blas", "-k", "BLAS3 or TestSyHe or TRMM or trsm"),
        *("-c", str(tmp_path / "pytest.ini"), "--assert=plain", "-p", "no:cacheprovider", "-q"),
    ]
    # The tests take their routines from this module when they are collected.
    script = f"""
        import contextlib, sys, pytest, scipy.linalg
        from scipy.linalg import _fblas
        for name in {NAMES!r}:
            setattr(_fblas, name, getattr(sb.blas, name))
        scipy.linalg.get_blas_funcs = sb.blas.get_blas_funcs
        with sb.record() as seen, contextlib.redirect_stdout(sys.stderr):
            assert pytest.main({arguments!r}) == 0
        assert not seen.fallbacks
        print(*sorted({{each.name for each in seen.routines}}))
    """
    result = run_python(script, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"})
    assert result.stdout.split() == sorted({name[1:] for name in NAMES})
