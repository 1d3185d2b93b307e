"""The linalg and level3 suites: seeded problems, and each library's way to solve them."""

import importlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import sfc_blas as sb

from .harness import OURS, Contender, Settings, Suite
from .operands import Array, blas_dtypes
from .results import Result, Timing
from .stopwatch import Call, repeated

LINALG, LEVEL3 = "linalg", "level3"
FACTORISATIONS = "solve", "inv", "cholesky", "slogdet", "qr", "solve_triangular"
BLAS_ROUTINES = "symm", "hemm", "syrk", "herk", "syr2k", "her2k", "trmm", "trsm"

# Each range of sides is cut into this many equal parts on a log scale, with one draw from each.
SINGLE_SIDES, STACKED_SIDES, BLAS_SIDES, PARTS = (32, 3000), (2, 48), (64, 3000), 6
STACK_BYTES = 2 << 20
TALLNESS, WIDEST_TALL = 100, 200
# A peer that takes this many times as long as another in the first round gets no further turn.
HOPELESS = 2.0
# From this side on, our own product of two such matrices takes turns too, as a yardstick.
PRODUCT, LEAST_COMPARED_SIDE = "our product", 2000
# The options with which SciPy gives what NumPy does.
_AS_NUMPY: dict[str, dict[str, Any]] = {"cholesky": {"lower": True}, "qr": {"mode": "economic"}}


@dataclass(frozen=True)
class Problem:
    routine: str
    dtype: str
    rows: int
    cols: int
    sides: int = 0  # the columns of the other operand
    count: int = 0  # of a stack
    options: tuple[tuple[str, int], ...] = ()  # of a BLAS routine

    def __str__(self) -> str:
        return f"{self.label} in {self.dtype}"

    @property
    def label(self) -> str:
        shape = "x".join(str(each) for each in (self.count, self.rows, self.cols) if each)
        flags = "".join(f" {name}" for name, value in self.options if value)
        return f"{self.routine} {shape}{f', {self.sides} sides' if self.sides else ''}{flags}"

    @property
    def operand_bytes(self) -> int:
        elements = max(self.count, 1) * self.rows * (2 * self.cols + self.sides)
        return elements * np.dtype(self.dtype).itemsize

    @property
    def flops(self) -> float:
        """The operations of the best LAPACK or BLAS routine for it."""
        m, n, k = float(self.rows), float(self.cols), self.sides
        counts = {
            "solve": 2 * n**3 / 3 + 2 * n * n * k,
            "inv": 2 * n**3,
            "cholesky": n**3 / 3,
            "slogdet": 2 * n**3 / 3,
            "qr": 4 * m * n * n - 4 * n**3 / 3,
            **dict.fromkeys(("solve_triangular", "trmm", "trsm"), n * n * k),
            **dict.fromkeys(("symm", "hemm"), 2 * n * n * k),
            **dict.fromkeys(("syrk", "herk"), m * m * n),
            **dict.fromkeys(("syr2k", "her2k"), 2 * m * m * n),
        }
        return counts[self.routine] * max(self.count, 1) * (4 if "complex" in self.dtype else 1)


class LinalgSuite(Suite[Problem]):
    name, options = LINALG, ("seed", "dtype", "peers", "threads", "scaling")
    tolerance = 50  # In roundings. LAPACK's own testers allow 30 times the order of the matrix.
    counts_wrong_peers = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        dtypes = blas_dtypes(settings.dtypes, self.name)
        self.title = f"{self.name}, seed {settings.seed}"
        self.cases = [each for dtype in dtypes for each in self.draw(dtype)]
        self.bytes_needed = max(each.operand_bytes for each in self.cases)

    def draw(self, dtype: str) -> Iterable[Problem]:
        return draw(self.name, dtype, self.settings.seed)

    def contenders(self, problem: Problem) -> Iterator[Contender]:
        given, flops = operands(problem), problem.flops
        error = partial(error_of, problem, given)
        for name in OURS, *self.settings.peers:
            call = call_of(name, problem, given)
            context = sb.installed if name == OURS and uses_install(problem) else nullcontext
            turn = repeated(call) if call else None
            yield Contender(name, "ours" if name == OURS else "peer", turn, error, context, flops)
        # A triangular solve for one side is bound by memory, and so is not compared.
        is_bound_by_memory = problem.routine == "solve_triangular" and problem.sides == 1
        if problem.rows == problem.cols >= LEAST_COMPARED_SIDE and not is_bound_by_memory:
            turn = repeated(partial(sb.matmul, given[0], given[0].copy()))
            flops = 2 * problem.cols**3 * (4 if "complex" in problem.dtype else 1)
            yield Contender(PRODUCT, "reference", turn, flops=flops)

    def accepts(self, timing: Timing) -> bool:
        """A call that was handed back to NumPy is not ours."""
        return super().accepts(timing) and (timing.name != OURS or timing.calls > 0)

    def is_spared(self, result: Result, timing: Timing) -> bool:
        best = min(each.seconds[0] for each in result.rivals(result.ours) or [result.ours])
        return bool(timing.seconds) and timing.seconds[0] >= HOPELESS * best

    def groups(self, problem: Problem) -> Sequence[str]:
        kind = "stacks" if problem.count else "single"
        return [f"{kind}: {name}" for name in (problem.routine, problem.dtype, "all")]


class Level3Suite(LinalgSuite):
    name = LEVEL3


def seeded_sides(rng: np.random.Generator, least: int, most: int, parts: int = 0) -> list[int]:
    parts = parts or PARTS
    places = (np.arange(parts) + rng.random(parts)) / parts
    return [round(least * (most / least) ** place) for place in places]


def draw(suite: str, dtype: str, seed: int) -> list[Problem]:
    rng = np.random.default_rng(seed)
    sides = partial(seeded_sides, rng)

    def factorisations() -> Iterator[Problem]:
        for routine in FACTORISATIONS:
            variants = {"solve": (1, 16, None), "solve_triangular": (1, None)}.get(routine, (0,))
            for count in variants:
                for n in sides(*SINGLE_SIDES):
                    yield Problem(routine, dtype, n, n, n if count is None else count)
        for n in sides(SINGLE_SIDES[0], WIDEST_TALL)[::2]:
            yield Problem("qr", dtype, TALLNESS * n, n)
        for routine in FACTORISATIONS:
            for n in sides(*STACKED_SIDES):
                count = STACK_BYTES // (n * n * np.dtype(dtype).itemsize)
                columns = int(rng.choice([1, n])) if "solve" in routine else 0
                yield Problem(routine, dtype, n, n, columns, count)

    def blas_calls() -> Iterator[Problem]:
        for routine in BLAS_ROUTINES:
            if routine[0] == "h" and "complex" not in dtype:
                continue
            for n in sides(*BLAS_SIDES):
                other = int(np.clip(n * 2 ** rng.uniform(-1, 1), *BLAS_SIDES))
                names = ["lower", "trans" if routine[-1] == "k" else "side"]
                names += ["trans_a"] if routine[:2] == "tr" else []
                options = tuple((name, int(rng.integers(2))) for name in names)
                sizes = (other, 0) if routine[-1] == "k" else (n, other)
                yield Problem(routine, dtype, n, *sizes, options=options)

    return list(factorisations() if suite == LINALG else blas_calls())


def normal(rng: np.random.Generator, problem: Problem, rows: int, cols: int) -> Array:
    """Return a random matrix of the problem's dtype, or a stack of them."""
    dtype = np.dtype(problem.dtype)
    shape = (problem.count, rows, cols) if problem.count else (rows, cols)
    values = rng.standard_normal((*shape, 2 if dtype.kind == "c" else 1), np.finfo(dtype).dtype)
    return values.view(dtype)[..., 0]


def operands(problem: Problem) -> tuple[Array, ...]:
    """Return well-conditioned operands: in C order for linalg, and in Fortran order for BLAS."""
    rng, dtype = np.random.default_rng(0), np.dtype(problem.dtype)
    routine, n, options = problem.routine, problem.cols, dict(problem.options)
    a = normal(rng, problem, problem.rows, n)
    if routine == "cholesky":
        return ((a + a.conj().mT) / n**0.5 + 12 * np.eye(n, dtype=dtype),)
    if routine in ("solve_triangular", "trmm", "trsm"):
        a = a / n + 4 * np.eye(n, dtype=dtype)
    if routine in FACTORISATIONS:
        return (a, normal(rng, problem, n, problem.sides)) if problem.sides else (a,)
    if routine[-1] == "k":
        both = (a, normal(rng, problem, problem.rows, n))[: 1 + ("2" in routine)]
        return tuple(np.asfortranarray(x.T if options["trans"] else x) for x in both)
    b = normal(rng, problem, n, problem.sides)
    return np.asfortranarray(a), np.asfortranarray(b.T if options["side"] else b)


def uses_install(problem: Problem) -> bool:
    """Tell whether we are timed as `numpy.linalg`, which only has double precision."""
    return problem.dtype in ("float64", "complex128") and hasattr(np.linalg, problem.routine)


def call_of(library: str, problem: Problem, given: tuple[Array, ...]) -> Call | None:
    """Return how "sfc_blas", "numpy", "scipy" or "torch" solves it, or None if it cannot."""
    routine = problem.routine
    if routine in BLAS_ROUTINES:
        if library not in ("sfc_blas", "scipy"):
            return None
        blas = sb.blas if library == "sfc_blas" else importlib.import_module("scipy.linalg.blas")
        options = dict(problem.options)
        options |= {"trans": 2} if routine[0] == "h" and options.get("trans") else {}
        return partial(blas.get_blas_funcs(routine, given), 1.0, *given, **options)
    if library == "torch":
        torch = importlib.import_module("torch")
        upper = {"upper": True} if routine == "solve_triangular" else {}
        return partial(getattr(torch.linalg, routine), *map(torch.from_numpy, given), **upper)
    module = {"numpy": np.linalg, "scipy": importlib.import_module("scipy.linalg")}.get(library)
    module = module or (np.linalg if uses_install(problem) else sb.linalg)
    settings: dict[str, Any] = {}
    if library == "scipy":
        settings = _AS_NUMPY.get(routine, {})
    if library == "scipy" or routine == "solve_triangular":
        settings = {**settings, "check_finite": False}
    if not hasattr(module, routine):
        return None
    if library == "scipy" and problem.count:
        try:
            getattr(module, routine)(*(x[:2] for x in given), **settings)
        except ValueError:  # An older SciPy takes no stacks.
            return None
    return partial(getattr(module, routine), *given, **settings)


def error_of(problem: Problem, given: tuple[Array, ...], result: Any) -> float:
    """Return the result's error in roundings: the backward one, or else that from a peer's."""
    routine, a = problem.routine, given[0]
    eps = float(np.finfo(a.dtype).eps)

    def norm(x: Any) -> Any:
        return np.linalg.norm(np.asarray(x), axis=(-2, -1))

    if routine in BLAS_ROUTINES:
        expected = (call_of("scipy", problem, given) or float)()
        return float(norm(result - expected) / norm(expected)) / eps
    if routine == "slogdet":
        # The median over a stack, since a few of its matrices are nearly singular.
        sign, log = np.linalg.slogdet(a)
        errors = np.abs(np.asarray(result[0]) * np.exp(np.asarray(result[1]) - log) - sign)
        return float(np.median(errors / (problem.cols + np.abs(log)) / problem.cols**0.5)) / eps
    if routine == "qr":
        left, right, whole = np.asarray(result[0]), np.asarray(result[1]), a
    elif routine == "cholesky":
        left, right, whole = np.asarray(result), np.asarray(result).conj().mT, a
    else:
        left = np.triu(a) if routine == "solve_triangular" else a
        right, whole = np.asarray(result), given[1] if len(given) > 1 else np.eye(problem.cols)
    return float(np.max(norm(left @ right - whole) / (norm(left) * norm(right)))) / eps
