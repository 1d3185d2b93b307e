"""Seeded small calls of Fortran's BLAS: their arguments, their operands and their right results."""

from dataclasses import dataclass

import numpy as np

from .operands import Array

ROUTINES = "gemm", "syrk", "trsm", "trmm"
# Scaling by one of these alphas is exact, and no beta lets C grow faster than linearly.
ALPHAS, BETAS = (1.0, -1.0, 0.5), (0.0, 1.0, -0.5)


@dataclass(frozen=True)
class BlasCall:
    routine: str
    letters: str  # The options, in the order of the routine's arguments.
    sizes: tuple[int, ...]  # Likewise.
    alpha: float
    beta: float | None  # The triangular routines have none.

    @staticmethod
    def draw(
        rng: np.random.Generator, routine: str, dtype: str, least: int, most: int
    ) -> "BlasCall":
        trans = "NTC" if "complex" in dtype else "NT"
        options = {"gemm": (trans, trans), "syrk": ("UL", "NT")}
        choices = options.get(routine, ("LR", "UL", trans, "NU"))
        letters = "".join(each[rng.integers(len(each))] for each in choices)
        sizes = rng.integers(least, most, 3 if routine == "gemm" else 2, endpoint=True)
        alpha, beta = float(rng.choice(ALPHAS)), float(rng.choice(BETAS))
        if routine in options:
            return BlasCall(routine, letters, tuple(map(int, sizes)), alpha, beta)
        # A unit diagonal cannot make up for an alpha that shrinks B.
        alpha = alpha / abs(alpha) if letters[3] == "U" else alpha
        return BlasCall(routine, letters, tuple(map(int, sizes)), alpha, None)

    def __str__(self) -> str:
        beta = "" if self.beta is None else f" beta={self.beta:g}"
        return f"{'x'.join(map(str, self.sizes))} {self.letters} alpha={self.alpha:g}{beta}"


class BoundCall:
    """A call with matrices of its own. The last of them is the `output`."""

    def __init__(self, call: BlasCall, dtype: str, rng: np.random.Generator) -> None:
        def normal(shape: tuple[int, int]) -> Array:
            real, imaginary = rng.standard_normal((2, *shape))
            return np.asfortranarray(real + 1j * imaginary if "complex" in dtype else real, dtype)

        self._dense = [normal(shape) for shape in _shapes(call)]
        self._steady = self._dense
        if call.beta is None:
            a, b = self._dense
            a /= 2 * len(a)
            np.fill_diagonal(a, 2 + a.diagonal())
            self._steady = [_steady_triangle(call, a), b]
        self.expected = _result(call, *(x.astype(np.complex128) for x in self._dense))
        self._matrices = [x.copy(order="F") for x in self._dense]
        self.output = self._matrices[-1]

        arguments = [np.array(letter, "S1") for letter in call.letters]
        arguments += [np.array(size, np.int32) for size in call.sizes]
        arguments.append(np.array(call.alpha, dtype))
        for x in self._matrices:
            if x is self.output and call.beta is not None:
                arguments.append(np.array(call.beta, dtype))
            arguments += [x, np.array(len(x), np.int32)]
        self._arguments = arguments
        # Fortran passes the length of each letter after all other arguments.
        self.words = [x.ctypes.data for x in arguments] + [1] * len(call.letters)

    def fill(self, *, to_repeat: bool) -> None:
        """Write operands that bear any number of calls, or those of which one gives `expected`."""
        values = self._steady if to_repeat else self._dense
        for matrix, value in zip(self._matrices, values, strict=True):
            matrix[...] = value


def _shapes(call: BlasCall) -> list[tuple[int, int]]:
    first, second = call.letters[0], call.letters[1]
    if call.routine == "gemm":
        m, n, k = call.sizes
        return [(m, k) if first == "N" else (k, m), (k, n) if second == "N" else (n, k), (m, n)]
    m, n = call.sizes
    if call.routine == "syrk":
        return [(m, n) if second == "N" else (n, m), (m, m)]
    return [(m, m) if first == "L" else (n, n), (m, n)]


def _steady_triangle(call: BlasCall, a: Array) -> Array:
    """Return a matrix whose triangles neither shrink B nor let it grow faster than linearly.

    X has only the even rows of the odd columns, so X X = 0. With alternating signs on the diagonal
    D, the square of D + X is the identity. With a unit diagonal, the Nth power is I + N X.
    """
    steady = np.zeros_like(a)
    steady[::2, 1::2] = a[::2, 1::2]
    np.fill_diagonal(steady, [1, -1])
    return steady * call.alpha if call.routine == "trsm" else steady / call.alpha


def _result(call: BlasCall, *matrices: Array) -> Array:
    def turned(x: Array, letter: str) -> Array:
        return {"N": x, "T": x.T, "C": x.conj().T}[letter]

    a, b, c = matrices[0], matrices[1], matrices[-1]
    first, second = call.letters[0], call.letters[1]
    if call.beta is None:
        a = np.triu(a) if second == "U" else np.tril(a)
        if call.letters[3] == "U":
            np.fill_diagonal(a, 1)
        a = turned(np.linalg.inv(a) if call.routine == "trsm" else a, call.letters[2])
        return np.asarray(call.alpha * (a @ b if first == "L" else b @ a))
    if call.routine == "gemm":
        return call.alpha * turned(a, first) @ turned(b, second) + call.beta * c
    a, lower = turned(a, second), np.tri(len(c), dtype=bool)
    return np.where(lower if first == "L" else lower.T, call.alpha * a @ a.T + call.beta * c, c)
