"""Which products a piece of a program ran, how long they took, and what stayed with others."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from .. import _core
from .tables import aligned

Entries = list[tuple[bytes, int, float]]  # the engine's text for a call, how many, and the seconds

_SHOWN_PRODUCTS = 10
_SHOWN_FALLBACKS = 5

_NOT_INSTALLED = (
    "Nothing called sfc_blas. NumPy and compiled libraries do so only under install(), which was"
    " not in effect."
)
_NO_SUCH_WORK = (
    "Nothing called sfc_blas. Either no matrices were multiplied or factorised, or that was done by"
    " a library with a BLAS of its own, such as PyTorch or JAX."
)


@dataclass(frozen=True)
class Product:
    """The calls of one shape, type and layout that ran on the engine."""

    shape: tuple[int, ...]  # M, N and K, after the size of the stack if there is one
    dtype: str
    layout: str
    kernel: str
    path: str
    calls: int
    seconds: float
    flops: float  # of all the calls
    _line: str = field(repr=False)  # as SFC_BLAS_VERBOSE begins it


@dataclass(frozen=True)
class Routine:
    """The calls of one solve, factorisation or other BLAS routine, of one shape and type."""

    name: str
    shape: tuple[int, ...]  # of the matrix, after the size of the stack if there is one
    sides: int  # the right sides, or the columns of Q
    dtype: str
    kernel: str
    path: str
    calls: int
    seconds: float


@dataclass(frozen=True)
class Fallback:
    """The calls of one kind that another library computed."""

    call: str
    reason: str
    calls: int
    seconds: float


@dataclass(frozen=True)
class Missed:
    """The calls of a heavy LAPACK routine that we lack, its workspace queries among them."""

    name: str
    calls: int
    seconds: float  # including those of any routines of ours that it called


Calls = Product | Routine | Fallback | Missed


class Record:
    """What `record` has seen so far. Printing it gives a short table."""

    def __init__(self, entries: Entries | None = None, seconds: float = 0.0) -> None:
        self._final = None if entries is None else (entries, seconds)
        self._start = time.perf_counter()
        self._installs = _core.installs()
        self._was_installed = entries is not None  # `run` always installs.
        self._earlier = {} if entries is not None else {e[0]: e for e in _core.record_rows()}

    @property
    def seconds(self) -> float:
        """The wall time."""
        return self._final[1] if self._final else time.perf_counter() - self._start

    @property
    def products(self) -> list[Product]:
        """The products that ran on the engine, with the longest first."""
        return [_product(*e) for e in self._entries() if e[0].startswith(b"m=")]

    @property
    def routines(self) -> list[Routine]:
        """The other calls that ran on the engine, with the longest first."""
        return [_routine(*e) for e in self._entries() if e[0].startswith(b"routine=")]

    @property
    def fallbacks(self) -> list[Fallback]:
        """The calls that another library ran, with the longest first."""
        return [_fallback(*e) for e in self._entries() if b"\t" in e[0]]

    @property
    def missed(self) -> list[Missed]:
        """The heavy LAPACK routines that we do not have, with the longest first."""
        rows = (each for each in self._entries() if each[0].startswith(b"missed="))
        return [Missed(text.decode().split("=")[1], n, seconds) for text, n, seconds in rows]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the products to a file that ``sfc-blas tune`` reads."""
        lines = [
            f"sfc_blas: {p._line} calls={p.calls} seconds={p.seconds:.3g}" for p in self.products
        ]
        lines += [f"# {f.call}: {f.reason} ({f.calls} calls)" for f in self.fallbacks]
        Path(path).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")

    def __repr__(self) -> str:
        wall, products, fallbacks = self.seconds, self.products, self.fallbacks
        routines, missed = self.routines, self.missed

        def cells(each: Calls) -> dict[str, str]:
            share = f"{each.seconds / wall:.1%}"
            return {"calls": str(each.calls), "seconds": f"{each.seconds:.3g}", "of wall": share}

        def total(rows: Sequence[Calls]) -> str:
            calls, seconds = sum(r.calls for r in rows), sum(r.seconds for r in rows)
            return f"{calls} call(s) in {seconds:.3g} s, {seconds / wall:.1%} of {wall:.3g} s"

        def table(rows: list[dict[str, str]], count: int, words: str) -> list[str]:
            rest = [f"... and {count - len(rows)} more"] if count > len(rows) else []
            return [aligned(rows, words), *rest] if rows else []

        ran = [
            {"M x N x K": "x".join(map(str, p.shape)) + f":{p.layout}", "dtype": p.dtype}
            | cells(p)
            | {"GFLOP/s": f"{p.flops / max(p.seconds, 1e-9) / 1e9:.1f}", "path": p.path}
            for p in products[:_SHOWN_PRODUCTS]
        ]
        left = [
            {"call": f.call} | cells(f) | {"reason": f.reason} for f in fallbacks[:_SHOWN_FALLBACKS]
        ]
        solved = [
            {"routine": r.name, "matrix": "x".join(map(str, r.shape)), "sides": str(r.sides or "")}
            | {"dtype": r.dtype}
            | cells(r)
            | {"path": r.path}
            for r in routines[:_SHOWN_PRODUCTS]
        ]
        lines = [
            f"On sfc_blas: {total([*products, *routines])}",
            *table(ran, len(products), "path"),
        ]
        lines += [""] * bool(ran and solved) + table(solved, len(routines), "path")
        if fallbacks:
            lines += [
                "",
                f"Handed back: {total(fallbacks)}",
                *table(left, len(fallbacks), "reason"),
            ]
        if missed:
            lacking = [{"routine": m.name} | cells(m) for m in missed[:_SHOWN_FALLBACKS]]
            lines += ["", f"Left to LAPACK: {total(missed)}", *table(lacking, len(missed), "")]
        if not self._entries():
            lines.append(_NO_SUCH_WORK if self._has_seen_install() else _NOT_INSTALLED)
        lines += [
            f"\nToo many kinds to list: {calls} more call(s) in {seconds:.3g} s"
            for text, calls, seconds in self._entries()
            if not text
        ]
        return "\n".join(lines)

    def _has_seen_install(self) -> bool:
        if self._final:
            return self._was_installed
        in_effect, ever = self._installs
        return in_effect > 0 or _core.installs()[1] > ever

    def _entries(self) -> Entries:
        if self._final:
            return sorted(self._final[0], key=lambda entry: -entry[2])
        entries = []
        for text, calls, seconds in _core.record_rows():
            _, earlier_calls, earlier_seconds = self._earlier.get(text, (text, 0, 0.0))
            if calls > earlier_calls:
                entries.append((text, calls - earlier_calls, seconds - earlier_seconds))
        return sorted(entries, key=lambda entry: -entry[2])


def _product(text: bytes, calls: int, seconds: float) -> Product:
    line = text.decode()
    fields = dict(word.split("=") for word in line.split())
    batch, m, n, k = (int(fields[name]) for name in ("batch", "m", "n", "k"))
    a, b, c = (fields[name] for name in "abc")
    dtype = (a if a == b else f"{a}@{b}") + ("" if a == b == c else f":{c}")
    flops = 2.0 * batch * m * n * k * calls * 2 ** (("complex" in a) + ("complex" in b))
    shape = (m, n, k) if batch == 1 else (batch, m, n, k)
    plan = fields["kernel"], fields["path"]
    return Product(shape, dtype, fields["layout"], *plan, calls, seconds, flops, line)


def _routine(text: bytes, calls: int, seconds: float) -> Routine:
    fields = dict(word.split("=") for word in text.decode().split())
    batch, m, n, sides = (int(fields[name]) for name in ("batch", "m", "n", "sides"))
    shape = (m, n) if batch == 1 else (batch, m, n)
    where = fields["dtype"], fields["kernel"], fields["path"]
    return Routine(fields["routine"], shape, sides, *where, calls, seconds)


def _fallback(text: bytes, calls: int, seconds: float) -> Fallback:
    reason, _, call = text.decode(errors="replace").partition("\t")
    return Fallback(call, reason, calls, seconds)


@contextmanager
def record() -> Iterator[Record]:
    """Note the products of every thread during a ``with`` block, and those handed back.

    It installs nothing: the calls of NumPy and of compiled libraries are seen only under `install`.

    Yields
    ------
    Record
        Print it for a table. It has the lists `products`, `routines`, `fallbacks` and `missed`, the
        wall time in `seconds`, and `save(path)`, which writes a file for ``sfc-blas tune``.

    Examples
    --------
    >>> with installed(), record() as products:
    ...     model.fit(x, y)
    >>> print(products)
    """
    _core.open_record()
    try:
        result = Record()
        try:
            yield result
        finally:
            result._was_installed = result._has_seen_install()
            result._final = result._entries(), result.seconds
    finally:
        _core.close_record()
