"""The spectral suite: eigenvalues, the SVD and least squares, of tall, square and stacked input."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

import sfc_blas as sb

from .harness import OURS, Contender
from .linalg_suite import LinalgSuite, Problem, normal, seeded_sides
from .operands import Array
from .stopwatch import Call, repeated

INSTALLED = "installed"
HERMITIAN = "eigh", "eigvalsh"
ROUTINES = {
    "tall": ("svd", "svdvals", "lstsq", "pinv"),  # or wide
    "square": ("svd", "svdvals", "lstsq", "pinv", *HERMITIAN),
    "stacks": ("svd", "svdvals", *HERMITIAN),
}

# Each range is cut into this many equal parts on a log scale, with one draw from each.
TALLNESS, SQUARE_SIDES, STACKED_SIDES, PARTS = (8, 1000), (100, 2000), (2, 16), 4
TALL_ELEMENTS, STACK_ELEMENTS = (30_000, 4_000_000), 100_000


class SpectralSuite(LinalgSuite):
    name = "spectral"

    def draw(self, dtype: str) -> Iterator[Problem]:
        rng = np.random.default_rng(self.settings.seed)
        draws = partial(seeded_sides, rng, parts=PARTS)
        for routine in ROUTINES["tall"]:
            sizes = zip(draws(*TALLNESS), rng.permutation(draws(*TALL_ELEMENTS)), strict=True)
            for tallness, elements in sizes:
                side = round((elements / tallness) ** 0.5)
                shape = (tallness * side, side)[:: rng.choice([1, 1, -1])]
                yield Problem(routine, dtype, shape[0], shape[1], int(routine == "lstsq"))
        for routine in ROUTINES["square"]:
            for n in draws(*SQUARE_SIDES):
                yield Problem(routine, dtype, n, n, int(routine == "lstsq"))
        for routine in ROUTINES["stacks"]:
            for n in draws(*STACKED_SIDES):
                yield Problem(routine, dtype, n, n, count=STACK_ELEMENTS // n**2)

    def contenders(self, problem: Problem) -> Iterator[Contender]:
        given = operands(problem)
        error = checker(problem.routine, *given)
        yield Contender(OURS, "ours", repeated(call_of(OURS, problem, given)), error)
        if problem.dtype in ("float64", "complex128"):  # `numpy.linalg` has no other precision.
            turn = repeated(call_of("numpy", problem, given))
            yield Contender(INSTALLED, "ours", turn, error, sb.installed)
        for name in self.settings.peers:
            can_do_it = name in ("numpy", "torch") or (name == "scipy" and not problem.count)
            peers_turn = repeated(call_of(name, problem, given)) if can_do_it else None
            yield Contender(name, "peer", peers_turn, error)

    def groups(self, problem: Problem) -> Sequence[str]:
        kind = kind_of(problem)
        return [f"{kind}: {name}" for name in (problem.routine, problem.dtype, "all")]


def kind_of(problem: Problem) -> str:
    return "stacks" if problem.count else "square" if problem.rows == problem.cols else "tall"


def operands(problem: Problem) -> tuple[Array, ...]:
    rng = np.random.default_rng(0)
    a = normal(rng, problem, problem.rows, problem.cols)
    if problem.routine in HERMITIAN:
        return (np.ascontiguousarray(a + a.conj().mT),)
    return (a, normal(rng, problem, problem.rows, problem.sides)) if problem.sides else (a,)


def call_of(library: str, problem: Problem, given: tuple[Array, ...]) -> Call:
    options: dict[str, Any] = {"full_matrices": False} if problem.routine == "svd" else {}
    if library == "torch":
        given = tuple(map(importlib.import_module("torch").from_numpy, given))
        if problem.routine == "lstsq":  # Its default driver finds no singular values.
            options["driver"] = "gelsd"
    module = importlib.import_module(f"{library}.linalg")
    return partial(getattr(module, problem.routine), *given, **options)


def checker(routine: str, a: Array, b: Any = None) -> Callable[[Any], float]:
    """Return what finds a result's error, in roundings for each square root of the side."""

    def norm(x: Any) -> Any:
        return np.linalg.norm(x, axis=(-2, -1))

    @cache
    def numpys_values() -> Any:
        return getattr(np.linalg, routine)(a)

    def relative_error(result: Any) -> Any:
        if routine.endswith(("vals", "valsh")):
            return np.linalg.norm(np.asarray(result) - numpys_values(), axis=-1) / norm(a)
        if routine == "pinv":
            x = np.asarray(result)
            product = a @ (x @ a) if a.shape[0] > a.shape[1] else a @ x @ a
            return norm(product - a) / (norm(a) ** 2 * norm(x))
        if routine == "lstsq":
            x = np.asarray(result[0])
            return norm(a.conj().T @ (a @ x - b)) / (norm(a) * (norm(a) * norm(x) + norm(b)))
        parts = [np.asarray(x.resolve_conj() if hasattr(x, "resolve_conj") else x) for x in result]
        u, values, vh = parts if routine == "svd" else (parts[1], parts[0], parts[1].conj().mT)
        return norm(u * values[..., None, :] @ vh - a) / norm(a)

    rounding = float(np.finfo(a.dtype).eps) * min(a.shape[-2:]) ** 0.5
    return lambda result: float(np.max(relative_error(result))) / rounding
