"""The arguments and results of `sfc_blas.linalg`, and the ways that lead to it."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg
from differential import assert_same_error, handed_back, on_the_engine
from factors import assert_product, every_way, normal, positive_definite
from numpy.linalg import LinAlgError
from support import LAYOUTS, engine_runs, run_python

import sfc_blas as sb

UNARY = "inv", "cholesky", "det", "slogdet", "qr"
SPECTRAL = "eigh", "eigvalsh", "svd", "svdvals", "pinv"
A = np.array([[4, 2], [2, 5]])


def parts(result):
    return result if isinstance(result, tuple) else (result,)


def assert_like(result, expected, atol=0):
    assert getattr(result, "_fields", None) == getattr(expected, "_fields", None)
    for ours, theirs in zip(parts(result), parts(expected), strict=True):
        assert type(ours) is type(theirs)
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=atol, strict=True)


@pytest.mark.parametrize("name", UNARY)
@pytest.mark.parametrize(
    "a",
    [
        *(A.astype(dtype) for dtype in ("u1", "i8", "f4", ">f8", "c8", "c16")),
        np.eye(2, dtype=bool),
        A.tolist(),
        A.view(np.ma.MaskedArray),
        np.broadcast_to(A, (3, 1, 2, 2, 2)),
    ],
    ids=repr,
)
def test_results_are_as_numpys(name, a):
    with engine_runs():
        result = getattr(sb.linalg, name)(a)
    assert_like(result, getattr(np.linalg, name)(a))


@pytest.mark.parametrize("name", [*SPECTRAL, "lstsq"])
@pytest.mark.parametrize(
    "convert",
    [
        *(partial(np.array, dtype=dtype) for dtype in ("u1", "f4", ">f8", "c8")),
        np.ndarray.tolist,
        lambda a: a.view(np.matrix),
    ],
)
def test_spectra_are_as_numpys(name, convert):
    a = np.random.default_rng(0).integers(0, 4, (8, 8)) + np.diag(np.arange(20, 100, 10))
    given = (convert(a),) * (2 if name == "lstsq" else 1)
    with on_the_engine():
        result = getattr(sb.linalg, name)(*given)
    expected = getattr(np.linalg, name)(*given)
    assert type(result) is type(expected)
    assert_like(*(tuple(map(abs, parts(x))) for x in (result, expected)), atol=1e-5)


@pytest.mark.parametrize("a_type", ["i2", "f4", "f8", "c8"])
@pytest.mark.parametrize("b_type", ["i2", "f4", "c8", "c16"])
def test_two_operands_promote_as_in_their_own_library(a_type, b_type):
    a, b = A.astype(a_type), np.ones(2, b_type)
    with engine_runs(calls=2):
        results = sb.linalg.solve(a, b), sb.linalg.solve_triangular(a, b)
    assert_like(results, (np.linalg.solve(a, b), scipy.linalg.solve_triangular(a, b)))


def test_single_precision_is_not_widened():
    a = np.array([[1, 2**-30], [-1, 1]], "f4")  # The determinant is 1 + 2**-30.
    assert sb.linalg.slogdet(a).logabsdet == 0
    assert np.linalg.slogdet(a).logabsdet > 0


@pytest.mark.parametrize("n", [3, 50])
@pytest.mark.parametrize(
    ("a_stack", "b_stack"), [((), (5,)), ((5,), ()), ((4, 1), (1, 3)), ((2, 3), None), ((0,), ())]
)
def test_stacks_broadcast(n, a_stack, b_stack):
    a = positive_definite((*a_stack, n, n), "d")
    b = normal((n,) if b_stack is None else (*b_stack, n, 2), "d")
    expected = np.linalg.solve(a, b) if a.size else np.empty((0, n, 2))
    assert_like(sb.linalg.solve(a, b), expected)
    assert_like(sb.linalg.lu_solve(sb.linalg.lu_factor(a), b), expected)
    assert_like(sb.linalg.cho_solve(sb.linalg.cho_factor(a), b), expected)


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("n", "count"), [(1, 5), (3, 1000), (70, 9)])
def test_right_sides_that_share_a_matrix_are_one_system(n, count, layout, dtype):
    a, b = positive_definite((n, n), dtype), LAYOUTS[layout](normal((count, n), dtype))
    lu = sb.linalg.lu_factor(a)
    for solve, matrix in [
        (partial(sb.linalg.solve, a), a),
        (partial(sb.linalg.solve_triangular, a, trans="C"), np.triu(a).conj().T),
        (partial(sb.linalg.lu_solve, lu, trans=1), a.T),
        (partial(sb.linalg.cho_solve, sb.linalg.cho_factor(a)), a),
    ]:
        with engine_runs(path="blocked"):  # Separate small systems would go across the lanes.
            x = solve(b[..., None])
        assert_like(x, np.linalg.solve(matrix, b[..., None]))


@every_way
@pytest.mark.parametrize("n", [2, 60])
@pytest.mark.parametrize("sides", [1, 3])
@pytest.mark.parametrize(
    ("a_stack", "b_stack"),
    [((40, 1), (2,)), ((4,), (9, 4)), ((3, 1, 2), (4, 1, 5, 1)), ((), (2, 3)), ((2, 3), (2, 3))],
    ids=str,
)
def test_a_stack_is_one_call_however_it_is_cut(ours, n, sides, a_stack, b_stack):
    padded = positive_definite((*(size + 1 for size in a_stack), n, n), "d")
    a, b = padded[tuple(map(slice, a_stack))], normal((*b_stack, n, sides), "d")
    for name, *operands in ("solve", a, b), ("cholesky", a):
        with engine_runs():
            result = ours(name, *operands)
        assert_like(result, getattr(np.linalg, name)(*operands))


def test_the_flags_of_cho_factor_are_as_scipys():
    a = positive_definite((2, 3, 4, 4), "d")
    for lower in False, True:
        assert sb.linalg.cho_factor(a[0, 0], lower)[1] is lower
        flags = sb.linalg.cho_factor(a, lower)[1]
        np.testing.assert_array_equal(flags, np.full((2, 3), lower), strict=True)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *((name, (np.ones(3),)) for name in UNARY + SPECTRAL),
        *((name, (np.ones((2, 3)),)) for name in UNARY[:-1] + SPECTRAL[:2]),
        *((name, (A.astype("f2"),)) for name in UNARY + SPECTRAL),
        ("inv", (A.astype(np.longdouble),)),
        ("inv", ("text",)),
        ("qr", (A, "banana")),
        ("eigh", (A, "banana")),
        ("lstsq", (A, np.ones(3))),
        ("lstsq", (np.ones((3, 2, 2)), np.ones(2))),
        ("lstsq", (A, np.ones(2), "banana")),
        ("solve", (A, np.ones(3))),
        ("solve", (A, 1)),
        ("solve", (np.ones((3, 2, 2)), np.ones((4, 2, 2)))),
        ("solve_triangular", (np.ones((2, 3)), np.ones(2))),
        ("solve_triangular", (A, np.ones(3))),
        ("solve_triangular", (A, [np.nan, 1])),
        ("solve_triangular", (A * [1, 0], np.ones(2))),
        ("lu_factor", (A * np.inf,)),
        ("lu_solve", ((A, [0, 1]), np.ones(3))),
        ("cho_factor", (np.ones((2, 3)),)),
        ("cho_solve", ((A, True), np.ones(3))),
    ],
)
def test_errors_are_their_librarys(name, arguments):
    theirs = getattr(np.linalg, name, None) or getattr(scipy.linalg, name)
    assert_same_error(getattr(sb.linalg, name), theirs, *arguments)


def test_bad_pivots_are_named():
    with pytest.raises(LinAlgError, match="2-th leading minor"):
        sb.linalg.cho_factor([[1, 2], [2, 1]])
    with pytest.warns(scipy.linalg.LinAlgWarning, match="Diagonal number 2 is exactly zero"):
        lu, _ = sb.linalg.lu_factor([[1, 2], [2, 4]])
    assert lu.tolist() == [[2, 4], [0.5, 0]]


@pytest.mark.parametrize("pivots", [[0, 2], [-1, 1], [0]])
def test_pivots_outside_the_matrix_are_refused(pivots):
    with pytest.raises(ValueError, match="pivots"):
        sb.linalg.lu_solve((A, pivots), np.ones(2))


def test_empty_matrices():
    empty = np.empty((0, 0), "f4")
    with handed_back():
        assert sb.linalg.det(empty) == 1
    for name in SPECTRAL:
        assert_like(getattr(sb.linalg, name)(empty), getattr(np.linalg, name)(empty))
    assert_like(sb.linalg.lstsq(A, np.empty((2, 0))), np.linalg.lstsq(A, np.empty((2, 0))))
    assert sb.linalg.solve(A, np.empty((2, 0))).shape == (2, 0)
    assert sb.linalg.solve_triangular(empty, np.empty((0, 3))).shape == (0, 3)
    assert [each.shape for each in sb.linalg.lu_factor(np.empty((3, 0)))] == [(3, 0), (0,)]


def test_operands_are_never_overwritten():
    a, b = np.asfortranarray(positive_definite((60, 60), "d")), normal((60,), "d")
    kept = a.copy(), b.copy()
    sb.linalg.lu_solve(sb.linalg.lu_factor(a, overwrite_a=True), b, overwrite_b=True)
    sb.linalg.qr(a, "raw")
    sb.linalg.eigh(a), sb.linalg.svd(a), sb.linalg.lstsq(a, b)
    np.testing.assert_equal((a, b), kept)


@pytest.mark.parametrize("library", ["torch", "jax.numpy", "array_api_strict"])
def test_arrays_of_other_libraries(library):
    xp = pytest.importorskip(library)
    a, b = positive_definite((3, 5, 5), "f"), normal((3, 5, 2), "f")
    theirs, right = xp.asarray(a), xp.asarray(b)
    with on_the_engine():
        results = [
            *(
                part
                for name in UNARY + SPECTRAL
                for part in parts(getattr(sb.linalg, name)(theirs))
            ),
            sb.linalg.lstsq(theirs[0, ...], right[0, ...])[0],
            sb.linalg.solve_triangular(theirs, right),
            sb.linalg.solve(theirs, right),
            sb.linalg.lu_solve(sb.linalg.lu_factor(theirs), right),
            sb.linalg.cho_solve(sb.linalg.cho_factor(theirs), right),
        ]
    assert {(type(each), each.dtype) for each in results} == {(type(theirs), theirs.dtype)}
    for x in results[-3:]:
        assert_product(a, np.from_dlpack(x), b)
    assert sb.linalg.qr(theirs)._fields == ("Q", "R")


@pytest.mark.parametrize("module", [np.linalg, sb.namespace.linalg], ids=["numpy", "namespace"])
@pytest.mark.parametrize("name", [*UNARY, "solve"])
def test_wrapped_arrays_dispatch(module, name):
    plain = (A.astype("d"),) * (2 if name == "solve" else 1)
    with engine_runs():
        result = getattr(module, name)(*map(sb.asarray, plain))
    for part, expected in zip(parts(result), parts(getattr(np.linalg, name)(*plain)), strict=True):
        assert part.__array_namespace__() is sb.namespace
        np.testing.assert_allclose(np.asarray(part), expected)


@pytest.mark.parametrize("module", [np.linalg, sb.namespace.linalg], ids=["numpy", "namespace"])
@pytest.mark.parametrize("name", [*SPECTRAL, "lstsq"])
def test_wrapped_arrays_dispatch_their_spectra(module, name):
    plain = (positive_definite((8, 8), "d"),) * (2 if name == "lstsq" else 1)
    stays_numpys = module is np.linalg and name in ("eigh", "svd")  # for the sake of their signs
    with engine_runs(calls=0) if stays_numpys else on_the_engine():
        result = getattr(module, name)(*map(sb.asarray, plain))
    assert parts(result)[0].__array_namespace__() is sb.namespace
    for part, expected in zip(parts(result), parts(getattr(np.linalg, name)(*plain)), strict=True):
        np.testing.assert_allclose(np.asarray(part), expected, atol=1e-12)


@pytest.mark.parametrize(
    "call", ["inv(a)", "qr(a)", "cholesky(a)", "inv(stack)", "eigvalsh(a)", "lstsq(a, a[0])"]
)
def test_ctrl_c_ends_a_factorisation(call):
    script = f"""
        import signal, time
        a = np.ones((7000, 7000))
        np.fill_diagonal(a, 7000)
        stack = np.broadcast_to(a[:12, :12], (3_000_000, 12, 12))
        def stop(*_):
            raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, stop)
        before = sb.stats()["calls"]
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        try:
            with sb.config(threads=2):
                sb.linalg.{call}
        except KeyboardInterrupt:
            assert sb.stats()["calls"] == before  # Only a routine that finishes is counted.
            print("stopped", sb.linalg.det(2 * np.eye(100)) == 2.0**100)
    """
    assert run_python(script).stdout.split() == ["stopped", "True"]


@pytest.mark.parametrize(
    ("call", "results"),
    [("solve(a, a[0])", 0), ("inv(a)", 1), ("cholesky(a)", 1), ("qr(a, 'r')", 1)],
)
def test_extra_memory_is_one_copy_and_the_scratch(call, results):
    script = f"""
        import resource
        def peak():
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss << 10
        a = np.ones((6000, 6000), np.float32)
        np.fill_diagonal(a, 6000)
        before = peak()
        with sb.config(threads=2):
            sb.linalg.{call}
        print((peak() - before) / a.nbytes, sb.stats()["paths"]["blocked"])
    """
    copies, calls = map(float, run_python(script).stdout.split())
    # The scratch may be 256 MiB, which is nearly two such matrices, but a third of one suffices.
    assert (calls, copies < results + 1 + 1 / 3) == (1, True), copies


@pytest.mark.parametrize(
    ("shape", "call"),
    [
        ((1500, 1500), "eigh(a)"),
        ((1200, 1200), "svd(a)"),
        ((2200, 2200), "lstsq(a, a[0])"),
        ((400_000, 50), "svd(a, full_matrices=False)"),
        ((400_000, 50), "lstsq(a, a[:, 0])"),
    ],
)
def test_spectra_take_no_more_memory_than_numpy_and_some_scratch(shape, call):
    def growth(module):
        script = f"""
            import resource
            a = np.random.default_rng(0).random({shape})
            before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            with sb.config(threads=2):
                {module}.linalg.{call}
            print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before, sb.stats()["calls"])
        """
        return tuple(map(int, run_python(script).stdout.split()))

    (kibibytes, calls), (numpys_kibibytes, _) = growth("sb"), growth("np")
    assert (calls, kibibytes < numpys_kibibytes + (32 << 10)) == (1, True)


def test_the_other_names_are_numpys_own():
    ours = {"solve", "inv", "cholesky", "det", "slogdet", "qr", "lstsq", *SPECTRAL}
    for name in np.linalg.__all__:
        assert (getattr(sb.linalg, name) is getattr(np.linalg, name)) == (name not in ours)
    assert {"LinAlgError", "svd", "lu_factor"} <= set(sb.linalg.__all__) == set(dir(sb.linalg))
    assert not hasattr(sb.linalg, "no_such_name")
