"""How each library is called at its best for a product.

Every call is a `functools.partial` of the library's own function, or as thin, with the operands
already in that library's form, so the harness costs all of them the same.
"""

import importlib
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sfc_blas as sb

from . import onednn_peer
from .operands import Array, Types, transposed_in_memory
from .stopwatch import Call

Bind = Callable[[Array, Array, Types], Call]

# Each peer's package, and the module that loads its thread pool.
PEERS = {"numpy": "numpy", "scipy": "scipy.linalg.blas", "torch": "torch"}
ONNX_RUNTIME, ONEDNN = "onnxruntime", "onednn"
ONNX_PACKAGES = (ONNX_RUNTIME, "onnx")
# These pack a right operand that is one matrix before they are timed.
PACKING_PEERS = (ONNX_RUNTIME, ONEDNN)


class UnsupportedError(Exception):
    """The library has no routine for these operands."""


def peers(packages: Sequence[str], threads: int) -> dict[str, Bind]:
    """Return the contenders of these packages, by name."""
    binds: dict[str, Bind] = {
        "numpy": _numpy,
        "scipy": _scipy,
        "torch": _torch,
        "torch-bT": _torch_other_layout,
        ONNX_RUNTIME: partial(_onnxruntime, threads=threads),
        ONEDNN: _onednn,
    }
    return {name: bind for name, bind in binds.items() if name.partition("-")[0] in packages}


def onednn_problem() -> str | None:
    """Tell what to do about it, if oneDNN does not load."""
    try:
        onednn_peer.load()
    except OSError as error:
        return str(error)
    return None


def version(name: str) -> str:
    """Return the version of a peer, or of any other package."""
    if name == ONEDNN:
        return onednn_peer.version()
    return str(getattr(sys.modules.get(name), "__version__", "") or metadata.version(name))


def to_numpy(name: str, output: Any) -> Array:
    """Return the product, from the output of the contender of this name."""
    if name.startswith("torch"):
        return _from_torch(output)
    return np.asarray(np.transpose(output) if name == "scipy" else output)


@contextmanager
def limited_threads(threads: int, peers: Sequence[str]) -> Iterator[None]:
    """Give sfc_blas and every peer with a process-wide pool the same number of threads."""
    paths = PEERS | {ONNX_RUNTIME: ".onnx_peer"}
    modules = {x: importlib.import_module(paths[x], __package__) for x in peers if x != ONEDNN}
    if ONEDNN in peers:
        onednn_peer.load()
    with ExitStack() as stack:
        if threads != sb.info()["threads"]:
            stack.enter_context(sb.config(threads=threads))
        if torch := modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(threads)
        stack.enter_context(threadpool_limits(threads))
        yield


def plain(a: Array, b: Any, types: Types) -> Call:
    if types.out_dtype is None:
        return partial(sb.matmul, a, b)
    return partial(sb.matmul, a, b, out_dtype=types.out_dtype)


def prepacked(a: Array, b: Array, types: Types) -> Call:
    if b.ndim != 2:
        raise UnsupportedError
    return plain(a, sb.pack(b), types)


def _numpy(a: Array, b: Array, types: Types) -> Call:
    if types.out_dtype is None:
        return partial(np.matmul, a, b)
    if types.c.type.__module__ != "numpy":  # It has no loop that returns a type of ml_dtypes.
        raise UnsupportedError
    return partial(np.matmul, a, b, dtype=types.c)


def _scipy(a: Array, b: Array, types: Types) -> Call:
    """Computes C.T = B.T @ A.T: a row-major array is its own transpose in Fortran order."""
    from scipy.linalg.blas import get_blas_funcs

    if not types.in_blas or max(a.ndim, b.ndim) > 2 or not (a.flags.forc and b.flags.forc):
        raise UnsupportedError
    gemm, gemv, dot = get_blas_funcs(("gemm", "gemv", "dotu"), dtype=types.c)
    # Options go by position, which f2py parses faster than keywords.
    if a.ndim == b.ndim == 1:
        return partial(dot, a, b)
    if a.ndim == 1 or b.ndim == 1:
        (matrix, trans), vector = (_fortran(a), b) if b.ndim == 1 else (_fortran(b.T), a)
        return partial(gemv, 1.0, matrix, vector, 0.0, None, 0, 1, 0, 1, trans)
    (left, trans_left), (right, trans_right) = _fortran(b.T), _fortran(a.T)
    return partial(gemm, 1.0, left, right, 0.0, None, trans_left, trans_right)


def _fortran(x: Array) -> tuple[Array, int]:
    """A Fortran-ordered view, which SciPy does not copy, and the flag that turns it into `x`."""
    return (x, 0) if x.flags.f_contiguous else (x.T, 1)


def _torch(a: Array, b: Array, types: Types) -> Call:
    import torch

    multiply: Callable[..., torch.Tensor]
    if str(types) == "int8:int32" and a.ndim == b.ndim == 2:
        multiply = torch._int_mm
    elif types.a == types.b == types.c:
        multiply = torch.matmul
    else:
        raise UnsupportedError

    def tensor(x: Array) -> torch.Tensor:
        # Through integers of the same size, since PyTorch does not read ml_dtypes' arrays.
        bits = x if x.dtype.kind == "c" else x.view(f"i{x.itemsize}")
        return torch.from_numpy(bits).view(getattr(torch, x.dtype.name))

    try:
        multiply(*(tensor(np.zeros((1,) * x.ndim, x.dtype)) for x in (a, b)))
    except RuntimeError as error:
        raise UnsupportedError from error
    return partial(multiply, tensor(a), tensor(b))


def _torch_other_layout(a: Array, b: Array, types: Types) -> Call:
    if b.ndim == 1:
        raise UnsupportedError
    return _torch(a, transposed_in_memory(b), types)


def _onnxruntime(a: Array, b: Array, types: Types, threads: int) -> Call:
    from . import onnx_peer

    if not onnx_peer.serves(a, b, types):
        raise UnsupportedError
    return onnx_peer.bind(a, b, types, threads)


def _onednn(a: Array, b: Array, types: Types) -> Call:
    if not (call := onednn_peer.bind(a, b, types)):
        raise UnsupportedError
    return call


def _from_torch(tensor: Any) -> Array:
    import torch

    dtype = np.dtype(str(tensor.dtype).removeprefix("torch."))
    bits = tensor if dtype.kind == "c" else tensor.view(getattr(torch, f"int{8 * dtype.itemsize}"))
    return np.asarray(bits.numpy().view(dtype))
