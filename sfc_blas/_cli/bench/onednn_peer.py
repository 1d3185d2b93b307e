"""oneDNN as a peer, through its C API: a primitive that is made once, with blocked weights."""

import ctypes
import os
import sys
import weakref
from contextlib import ExitStack
from ctypes import byref, c_char_p, c_int, c_int64, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .operands import Array, Types
from .stopwatch import NativeCall

VARIABLE, FILE = "SFC_BLAS_ONEDNN_PATH", "libdnnl.so.3"
TYPES = "float32", "bfloat16", "bfloat16:float32", "int8:int32", "uint8@int8:int32"

# These are the values of dnnl_types.h, which version 3 keeps.
DATA_TYPES = {"bfloat16": 2, "float32": 3, "int32": 4, "int8": 5, "uint8": 6}
SOURCE, DESTINATION, WEIGHTS = 1, 17, 33
QUERY_IMPLEMENTATION, QUERY_WEIGHTS = 8, 131
CPU, IN_ORDER, ANY_FORMAT, UNIMPLEMENTED, ALLOCATE, MOST_DIMENSIONS = 1, 1, 1, 3, -1, 12

_Dimensions = c_int64 * MOST_DIMENSIONS


class _Argument(ctypes.Structure):
    _fields_ = (("role", c_int), ("memory", c_void_p))


def load() -> ctypes.CDLL:
    """Raise an OSError that says what to do, if the library is missing or does not load."""
    if named := os.environ.get(VARIABLE):
        places, last_resort = [Path(named, FILE), Path(named, "lib", FILE)], named
    else:
        places, last_resort = [Path(sys.prefix, "lib", FILE)], FILE
    try:
        return _open(str(next(filter(os.path.isfile, places), last_resort)))
    except (OSError, AttributeError) as error:
        advice = f"conda install -c conda-forge onednn, or set {VARIABLE} to its prefix"
        if "libstdc++" in str(error):
            advice = "set LD_PRELOAD to the libstdc++.so.6 that came with it"
        raise OSError(f"{advice} ({error})") from None


def version() -> str:
    return ".".join(map(str, load().dnnl_version()[:3]))


def bind(a: Array, b: Array, types: Types) -> NativeCall | None:
    """Return None if it has no fast routine. The primitive keeps OpenMP's present threads."""
    if str(types) not in TYPES or not a.ndim >= b.ndim >= 2:
        return None
    try:
        return _matmul(a, b, np.zeros((*a.shape[:-1], b.shape[-1]), types.c))
    except NotImplementedError:
        return None


@cache
def _open(path: str) -> ctypes.CDLL:
    library = ctypes.CDLL(path)
    library.dnnl_version.restype = ctypes.POINTER(c_int)
    library.dnnl_primitive_desc_query_md.restype = c_void_p
    if (major := library.dnnl_version()[0]) != 3:
        raise OSError(f"{path} is version {major}, not 3")
    return library


def _matmul(a: Array, b: Array, result: Array) -> NativeCall:
    dnnl, c, is_shared = _Session(), result, b.ndim == 2
    if is_shared and a.flags.c_contiguous:  # One tall product is faster than a stack.
        a, c = a.reshape(-1, a.shape[-1]), c.reshape(-1, c.shape[-1])
    b = b[(None,) * (a.ndim - b.ndim)]
    layouts = dnnl.layout(a), dnnl.layout(b, is_free=is_shared), None, dnnl.layout(c)
    plan = dnnl.make("primitive_desc", "matmul_primitive_desc_create", dnnl.engine, *layouts, None)
    name = c_char_p()
    dnnl.call("primitive_desc_query", plan, QUERY_IMPLEMENTATION, 0, byref(name))
    if b"ref" in (name.value or b""):
        raise NotImplementedError
    weights = dnnl.memory(b)
    if is_shared:
        blocked = c_void_p(dnnl.library.dnnl_primitive_desc_query_md(plan, QUERY_WEIGHTS, 0))
        plain = weights
        weights = dnnl.make("memory", "memory_create", blocked, dnnl.engine, c_void_p(ALLOCATE))
        ends = dnnl.layout(b), dnnl.engine, blocked, dnnl.engine
        reorder = dnnl.make("primitive_desc", "reorder_primitive_desc_create", *ends, None)
        dnnl.call(
            "primitive_execute", *dnnl.prepare(reorder, {SOURCE: plain, DESTINATION: weights})
        )
    words = dnnl.prepare(
        plan, {SOURCE: dnnl.memory(a), WEIGHTS: weights, DESTINATION: dnnl.memory(c)}
    )
    # The loop reads no status, so a first call does. With OpenMP, a call returns when it is done.
    dnnl.call("primitive_execute", *words)
    row = [word.value or 0 for word in words]
    return NativeCall(dnnl.library.dnnl_primitive_execute, [row], result, owner=dnnl)


class _Session:
    """An engine, a stream and the objects made on them, all of which live as long as this does."""

    def __init__(self) -> None:
        self.library = load()
        self._borrowed: list[object] = []
        self._made = ExitStack()
        weakref.finalize(self, self._made.close)
        self.engine = self.make("engine", "engine_create", CPU, c_size_t(0))
        self.stream = self.make("stream", "stream_create", self.engine, IN_ORDER)

    def call(self, function: str, *arguments: Any) -> None:
        status = self.library[f"dnnl_{function}"](*arguments)
        if status == UNIMPLEMENTED:
            raise NotImplementedError
        if status:
            raise RuntimeError(f"oneDNN's dnnl_{function} failed with status {status}")

    def make(self, kind: str, function: str, *arguments: Any) -> c_void_p:
        handle = c_void_p()
        self.call(function, byref(handle), *arguments)
        self._made.callback(self.library[f"dnnl_{kind}_destroy"], handle)
        return handle

    def layout(self, x: Array, *, is_free: bool = False) -> c_void_p:
        """Describe the array's own strides, or leave oneDNN free to choose a layout."""
        shape = x.ndim, _Dimensions(*x.shape), DATA_TYPES[x.dtype.name]
        if is_free:
            return self.make("memory_desc", "memory_desc_create_with_tag", *shape, ANY_FORMAT)
        # NumPy gives a new axis the stride 0, which oneDNN does not take for a dense layout.
        strides = _Dimensions(*(stride // x.itemsize or x.size for stride in x.strides))
        return self.make("memory_desc", "memory_desc_create_with_strides", *shape, strides)

    def memory(self, x: Array) -> c_void_p:
        self._borrowed.append(x)
        address = c_void_p(x.ctypes.data)
        return self.make("memory", "memory_create", self.layout(x), self.engine, address)

    def prepare(self, plan: c_void_p, memories: dict[int, c_void_p]) -> list[c_void_p | c_int]:
        """Make the primitive, and return the arguments with which to execute it."""
        arguments = (_Argument * len(memories))(*(_Argument(*x) for x in memories.items()))
        self._borrowed.append(arguments)
        primitive = self.make("primitive", "primitive_create", plan)
        return [primitive, self.stream, c_int(len(memories)), c_void_p(ctypes.addressof(arguments))]
