"""The algorithm one level up: chunks for tiles, and tasks for threads.

The output blocks are put in the order of the curve and cut into segments. A segment is a compact
patch, so its blocks share most of their operands. For each segment and each layer of K, a chain of
tasks hands the accumulators from one K block to the next. Dask schedules them and moves the data.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise
from math import ceil, isnan, prod
from typing import Any, NamedTuple, TypeAlias, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler, tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from .. import _core
from .._base.dtypes import DType, is_supported, result_dtype
from .._products.matmul import PLAIN_TYPES
from . import _tasks

T = TypeVar("T")
Key: TypeAlias = tuple[Any, ...]
Block: TypeAlias = tuple[int, ...]

# A task holds a K block's chunks and its segment's accumulators at once. These sizes are small
# beside a worker's memory, and large enough that starting a task costs little. Both are assumed.
_K_BLOCK_BYTES = 32 << 20
_SEGMENT_BYTES = 16 << 20

# With `reproducible`, the work is divided as if for this many cores.
_NOMINAL_CORES = 16


class _Piece(NamedTuple):
    """A range of K that lies within one chunk of A and one chunk of B."""

    a_chunk: int
    b_chunk: int
    cut: tuple[slice, slice]


class _Division(NamedTuple):
    """How the work is divided, as settled when `matmul` is called. A knob of 0 is left to us."""

    cores: int
    k_layers: int
    k_block_factor: int
    reproducible: bool


def matmul(a: Any, b: Any, /) -> da.Array:
    """Multiply Dask arrays lazily, as `dask.array.matmul` does.

    Parameters
    ----------
    a, b : dask.array.Array or array_like
        Matrices, vectors or stacks of matrices. Their chunks may be ragged, and need not match.

    Returns
    -------
    dask.array.Array
        Chunked like the rows of `a` and the columns of `b`, with the dtype of `sfc_blas.matmul`.

    Raises
    ------
    ValueError
        If the shapes do not match.

    Notes
    -----
    Chunks of unknown sizes, chunks other than plain ndarrays, and dtypes without a kernel go to
    `dask.array.matmul` and count as a fallback in `sfc_blas.stats`.

    Examples
    --------
    >>> a = dask.array.ones((4000, 4000), chunks=1000, dtype="float32")
    >>> c = matmul(a, a).compute()
    """
    a, b = da.asanyarray(a), da.asanyarray(b)
    if any(map(isnan, a.shape + b.shape)):
        return _core.hand_back("dask.array.matmul", "unknown chunk sizes", da.matmul, (a, b), {})
    _check_shapes(a.shape, b.shape)
    if not all(type(x._meta) in PLAIN_TYPES and is_supported(x.dtype) for x in (a, b)):
        reason = "chunks that are no plain arrays of numbers"
        return _core.hand_back("dask.array.matmul", reason, da.matmul, (a, b), {})
    c = _product(*_aligned(a[None, :] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b))
    if a.ndim > 1 and b.ndim > 1:
        return c
    return c[..., 0 if a.ndim == 1 else slice(None), 0 if b.ndim == 1 else slice(None)]


def _check_shapes(a: tuple[Any, ...], b: tuple[Any, ...]) -> None:
    if not a or not b:
        reason = "both need at least one dimension"
    elif a[-1] != b[-2:][0]:
        reason = f"their inner dimensions differ, {a[-1]} and {b[-2:][0]}"
    elif any(x != y and 1 not in (x, y) for x, y in zip(a[-3::-1], b[-3::-1], strict=False)):
        reason = "their leading dimensions do not broadcast"
    else:
        return
    raise ValueError(f"cannot multiply operands of shapes {a} and {b}: {reason}")


def _aligned(a: da.Array, b: da.Array) -> tuple[da.Array, da.Array]:
    """Give two stacks as many axes, chunked alike along those that do not broadcast."""
    rank = max(a.ndim, b.ndim)
    a, b = (x[(None,) * (rank - x.ndim)] for x in (a, b))
    for axis in range(rank - 2):
        if a.shape[axis] == b.shape[axis]:
            b = b.rechunk({axis: a.chunks[axis]})
        else:  # An axis of length 1 may still have empty chunks.
            a, b = (x.rechunk({axis: 1}) if x.shape[axis] == 1 else x for x in (a, b))
    return a, b


def _pieces(a_chunks: Sequence[int], b_chunks: Sequence[int]) -> list[_Piece]:
    """Cut K wherever either operand does. Tasks take views, so nothing is rechunked."""
    a_starts, b_starts = (list(accumulate(sizes, initial=0)) for sizes in (a_chunks, b_chunks))
    pieces = []
    for start, end in pairwise(sorted({*a_starts, *b_starts})):
        i, j = bisect_right(a_starts, start) - 1, bisect_right(b_starts, start) - 1
        in_a, in_b = (slice(start - origin, end - origin) for origin in (a_starts[i], b_starts[j]))
        pieces.append(_Piece(i, j, (in_a, in_b)))
    return pieces or [_Piece(0, 0, (slice(0), slice(0)))]


def _split(items: Sequence[T], parts: int) -> list[Sequence[T]]:
    """Split into nearly equal parts, of which none is empty."""
    parts = max(1, min(parts, len(items)))
    return [items[len(items) * i // parts : len(items) * (i + 1) // parts] for i in range(parts)]


def _cores() -> int:
    """Return how many tasks the current scheduler runs at once."""
    client = getattr(get_scheduler(), "__self__", None)
    if client is not None and hasattr(client, "nthreads") and not client.asynchronous:
        return max(1, sum(client.nthreads().values()))
    return int(dask.config.get("num_workers", None) or _core.machine()["threads"])


def _chunk(x: da.Array, stack: Sequence[int], row: int, col: int) -> Key:
    broadcast = (min(index, count - 1) for index, count in zip(stack, x.numblocks, strict=False))
    return (x.name, *broadcast, row, col)


def _terms(
    a: da.Array, b: da.Array, segment: Sequence[Block], k_block: Sequence[_Piece]
) -> tuple[list[list[_tasks.Term]], list[Key]]:
    """Return each block's terms within a K block, and the chunks to which they refer."""
    places: dict[Key, int] = {}

    def place(key: Key) -> int:
        return places.setdefault(key, len(places))

    terms = [
        [
            _tasks.Term(
                place(_chunk(a, stack, i, piece.a_chunk)),
                place(_chunk(b, stack, piece.b_chunk, j)),
                *piece.cut,
            )
            for piece in k_block
        ]
        for *stack, i, j in segment
    ]
    return terms, list(places)


def _operand_bytes(a: da.Array, b: da.Array, segment: Sequence[Block]) -> int:
    """Bound the size of all that a segment reads."""
    rows = {_chunk(a, stack, i, 0) for *stack, i, _ in segment}
    cols = {_chunk(b, stack, 0, j) for *stack, _, j in segment}
    row_bytes = prod(a.chunksize[:-1]) * a.shape[-1] * a.dtype.itemsize
    col_bytes = prod(b.chunksize[:-2]) * b.shape[-2] * b.chunksize[-1] * b.dtype.itemsize
    return int(len(rows) * row_bytes + len(cols) * col_bytes)


def _segments(chunks: Sequence[Sequence[int]], dtype: DType, cores: int) -> list[Sequence[Block]]:
    """Cut the curve into segments: the same number for each core, and at least two each."""
    *depths, rows, cols = map(len, chunks)
    curve = _core.curve(rows, cols)
    blocks = [(*stack, *cell) for stack in np.ndindex(*depths) for cell in curve]
    sum_bytes = prod(map(sum, chunks)) * max(4, dtype.itemsize)
    return _split(blocks, cores * max(2, ceil(sum_bytes / _SEGMENT_BYTES / cores)))


def _result_chunks(a: da.Array, b: da.Array) -> tuple[Sequence[int], ...]:
    broadcast = [y if sum(x) == 1 != sum(y) else x for x, y in zip(a.chunks, b.chunks, strict=True)]
    return (*broadcast[:-2], a.chunks[-2], b.chunks[-1])


def _make_tasks(division: _Division, name: str, a: da.Array, b: da.Array) -> dict[Key, Task]:
    dtype = result_dtype(a.dtype, b.dtype)
    segments = _segments(_result_chunks(a, b), dtype, division.cores)
    # If C has too few segments for the cores, layers of K supply the missing tasks.
    pieces = _pieces(a.chunks[-1], b.chunks[-2])
    layers = _split(pieces, division.k_layers or ceil(division.cores / len(segments)))
    at_once = len(segments) * len(layers)

    sums_name = name.replace("matmul", "sums")
    tasks = []
    for position, segment in enumerate(segments):
        layer_bytes = _operand_bytes(a, b, segment) / len(layers)
        k_blocks = division.k_block_factor or ceil(layer_bytes / _K_BLOCK_BYTES)
        totals = []
        for layer_number, layer in enumerate(layers):
            sums = None
            for k_block_number, k_block in enumerate(_split(layer, k_blocks)):
                terms, operands = _terms(a, b, segment, k_block)
                step = _tasks.Step(terms, dtype, at_once, division.reproducible)
                key = (sums_name, position, layer_number, k_block_number)
                tasks.append(Task(key, _tasks.accumulate, step, sums, *map(TaskRef, operands)))
                sums = TaskRef(key)
            totals.append(sums)
        for index, block in enumerate(segment):
            tasks.append(Task((name, *block), _tasks.finish, dtype, index, *totals))
    return {task.key: task for task in tasks}


def _product(a: da.Array, b: da.Array) -> da.Array:
    options = _core.options.get(_core.Options())
    cores = _NOMINAL_CORES if options.reproducible else _cores()
    division = _Division(cores, options.k_layers, options.k_block_factor, options.reproducible)
    chunks = _result_chunks(a, b)
    meta = np.empty((0,) * len(chunks), result_dtype(a.dtype, b.dtype))
    if hasattr(a, "expr"):
        from ._planned import planned_product  # whose imports are private to Dask's planner

        return planned_product(a, b, partial(_make_tasks, division), chunks, meta)
    name = f"sfc_matmul-{tokenize(a, b, division)}"
    tasks = _make_tasks(division, name, a, b)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[a, b])
    return da.Array(graph, name, chunks, meta=meta)
