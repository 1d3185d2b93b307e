"""What the engine can do here, what it would do, and what it has done."""

import operator
import os
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import DTypeLike

from .. import _core
from .dtypes import KINDS, as_dtype, checked_out_dtype

_MOST_ELEMENTS = 2**56


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How the engine would run a product.

    Attributes
    ----------
    kernel : str
        One of `kernels`.
    path : str
        "small", "logical", "dot", "wide", "tall" or "tiled".
    threads : int
        How many threads would share the work.
    k_layers : int
        Into how many layers K is split, each with its own copy of C.
    k_block_factor : int
        Into how many blocks each layer's part of K is split.
    source : str
        Where those two came from: "model", "nearest", "exhaustive", "forced" if `config` sets both,
        or "unmeasured" for the model's while an exhaustive search awaits its first product.
    neighbor : tuple of int, or None
        With "nearest", the M, N and K of the tuned shape.
    strassen : int
        1 if it uses Strassen's algorithm, and otherwise 0. With 1, the knobs are a sub-product's.
    predicted_seconds : float
        The roofline model's time for it.
    """

    kernel: str
    path: str
    threads: int
    k_layers: int
    k_block_factor: int
    source: str
    neighbor: tuple[int, int, int] | None
    strassen: int
    predicted_seconds: float


def plan(
    m: int,
    n: int,
    k: int,
    dtype: DTypeLike = "float32",
    *,
    out_dtype: DTypeLike | None = None,
    machine: str | None = None,
) -> Plan:
    """Return the plan for row-major operands of shapes (m, k) and (k, n), under `config`.

    Parameters
    ----------
    m, n, k : int
        The sizes. Zero is planned as 1.
    dtype : dtype or str
        Of both operands.
    out_dtype : dtype or str, optional
        As for `matmul`.
    machine : {"emr", "gnr", "zen5", "graviton4"}, optional
        Plan for all the cores of one of the paper's machines instead of this one.
    """
    if not isinstance(machine, str | None):
        raise TypeError(f"machine must be a name, not {machine!r}")
    m, n, k = map(operator.index, (m, n, k))
    if min(m, n, k) < 0 or max(m * n, m * k, k * n, m, n, k) > _MOST_ELEMENTS:
        raise ValueError(f"no arrays have the sizes m={m}, n={n}, k={k}")
    operands = as_dtype(dtype)
    result = operands if out_dtype is None else checked_out_dtype(out_dtype, operands)
    details = _core.plan(max(m, 1), max(n, 1), max(k, 1), operands, result, machine)
    return Plan(**{field.name: details[field.name] for field in fields(Plan)})


def kernels(dtype: DTypeLike | None = None) -> list[str]:
    """Return the names of the kernels that are usable here, best first.

    Parameters
    ----------
    dtype : dtype or str, optional
        List only those that multiply operands of this type.
    """
    return _core.kernels(None if dtype is None else as_dtype(dtype))


def info() -> dict[str, Any]:
    """Describe this machine as the engine sees it, in a dict that is ready for JSON.

    Returns
    -------
    dict
        "version"; "cpu" with its name, architecture and features; "caches" in bytes; "threads";
        "kernels", the one that large products of each dtype use; "unusable", the reason for each
        kernel that cannot run here; "libxsmm", with the "version" and "path" of the loaded
        library and "why_not_version_2", each of which may be None; "openblas", with the
        "version" of each one in the process and "why_not_borrowed", which is None if intercepted
        products may run on its threads; and "compiled", with the "path" of each loaded library that
        calls a routine of ours, how many such "symbols" `install` binds, and "why_not_all", which
        may be None.
    """
    chosen = {}
    for name in KINDS:
        try:
            chosen[name] = plan(1024, 1024, 1024, name).kernel
        except ValueError:  # `config` has forced a kernel that does not serve this type
            continue
    compiled = [
        {"path": os.fsdecode(path), "symbols": symbols, "why_not_all": why_not or None}
        for path, symbols, why_not in _core.compiled_callers()
    ]
    libraries = {"libxsmm": _core.libxsmm(), "openblas": _core.openblas(), "compiled": compiled}
    return {"version": _core.__version__, **_core.machine(), "kernels": chosen, **libraries}


def stats() -> dict[str, Any]:
    """Return the process's counters, which only ever rise.

    Returns
    -------
    dict
        "calls", the products, solves and factorisations that the engine ran, with a stack counting
        once; "fallbacks", those handed back to another library; "kernels" and "paths", the calls by
        name; "common_operands", how often a stack's shared operand was packed once for all of it;
        and "peak_scratch_bytes".
    """
    return _core.stats()
