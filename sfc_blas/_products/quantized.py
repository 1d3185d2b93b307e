"""Weights of 8 or 4 bits, in the layout that ext/core/quantized.hpp describes.

They are kept as bytes of shape (micro-panels, groups, rows, row size). A row is as large as one
step of K for a micro-panel's columns, and a group has some further rows for its header. The shape
thus tells the bits and the group. Every kernel reads these bytes, and pickles store them.
"""

from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.dtypes import Kind, is_supported, kind_of

Quantize: TypeAlias = Literal["int8", "int4"]
Bytes: TypeAlias = NDArray[np.uint8]

_BITS = {"int8": 8, "int4": 4}
_DEFAULT_GROUPS = {8: 64, 4: 32}  # docs/quantization.md says why.
_WIDTH = 64  # the columns of a micro-panel
_BLOCK = 32  # the steps of K that the kernels take at once
_SCALE_BYTES = 4 * _WIDTH
_HEADER_BYTES = _SCALE_BYTES + _WIDTH
_CHUNK_ELEMENTS = 1 << 17  # This many are converted at a time, which then stay in L2.


def bits_of(quantize: Any) -> int:
    """Return the size of the integers that `quantize` names."""
    if not isinstance(quantize, str) or quantize not in _BITS:
        raise ValueError(f"quantize must be 'int8' or 'int4', got {quantize!r}")
    return _BITS[quantize]


def packed_shape(shape: tuple[int, ...], bits: int, group: Any = None) -> tuple[int, ...]:
    """Return the shape of the bytes for a matrix of this shape."""
    depth, columns = shape
    group = _DEFAULT_GROUPS[bits] if group is None else group
    is_count = isinstance(group, int | np.integer) and not isinstance(group, bool) and group > 0
    if not is_count or (group % _BLOCK != 0 and group < depth):
        raise ValueError(f"group must be a positive multiple of 32, or at least K, got {group!r}")
    group = _BLOCK * _count(min(int(group), max(depth, 1)), _BLOCK)
    row_bytes = _WIDTH * bits // 8
    rows = _HEADER_BYTES // row_bytes + group
    return _count(columns, _WIDTH), _count(depth, group), rows, row_bytes


def format_of(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the bits and the group of bytes that have this shape."""
    rows, row_bytes = shape[-2:]
    return row_bytes * 8 // _WIDTH, rows - _HEADER_BYTES // row_bytes


def new_bytes(shape: tuple[int, ...]) -> Bytes:
    """Return memory that starts on a cache line."""
    size = int(np.prod(shape))
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].reshape(shape)


def round_into(packed: Bytes, matrix: NDArray[Any]) -> None:
    """Round each group to equal steps from its least to its greatest value, zero included."""
    if not is_supported(matrix.dtype) or kind_of(matrix.dtype) is not Kind.FLOAT:
        raise TypeError(f"can only quantise real floats, not {matrix.dtype}; integers need scales")
    bits, group = format_of(packed.shape)
    largest = np.float32(2**bits - 1)
    for panels, columns in _chunks(packed):
        with np.errstate(all="ignore"):
            values = _in_groups(matrix[:, columns], panels, group, np.float32)
            low, high = values.min(1, initial=0), values.max(1, initial=0)
            scales = np.maximum(high / largest - low / largest, np.finfo(np.float32).tiny)
            if not np.isfinite(scales).all():
                raise ValueError(f"cannot quantise {_first_unfit(matrix)}")
            zero_points = np.rint(-low / scales)
            np.rint(np.divide(values, scales[:, None], out=values), out=values)
            values += zero_points[:, None]
        integers = np.clip(values, 0, largest, out=values).astype(np.uint8)
        scales[low == high] = 0  # A tiny scale would give the kernels slow, subnormal numbers.
        _store(panels, integers, scales, zero_points.astype(np.uint8))


def with_scales(
    integers: NDArray[Any], bits: int, group: Any, scales: NDArray[Any], zero_points: NDArray[Any]
) -> Bytes:
    """Return the bytes for a matrix that was rounded elsewhere."""
    depth, width = integers.shape
    if group is None:
        group = _group_for(depth, len(scales) if scales.ndim == 2 else 1)
    packed = new_bytes(packed_shape(integers.shape, bits, group))
    wanted = packed.shape[1], width
    scales = scales[None] if scales.ndim == 1 else scales
    zero_points = zero_points[None] if zero_points.ndim == 1 else zero_points
    for name, given in ("scales", scales.shape), ("zero_points", zero_points.shape or wanted):
        if given != wanted:
            raise ValueError(f"{name} must have shape {wanted} for groups of {group}, not {given}")
    with np.errstate(over="ignore"):
        scales = scales.astype(np.float32, casting="same_kind")
    if not np.isfinite(scales).all():
        raise ValueError(f"scales holds {_first_unfit(scales)}")
    offset = _offset_to_unsigned(integers, zero_points, bits)
    zero_points = np.broadcast_to(zero_points, wanted)
    for panels, columns in _chunks(packed):
        unsigned = [
            _in_groups(each[:, columns].astype(np.int16) + offset, panels, steps, np.uint8)
            for each, steps in ((integers, format_of(packed.shape)[1]), (zero_points, 1))
        ]
        some_scales = _in_groups(scales[:, columns], panels, 1, np.float32)
        _store(panels, unsigned[0], some_scales[:, 0], unsigned[1][:, 0])
    return packed


def _count(total: int, size: int) -> int:
    return -(-total // size)


def _chunks(packed: Bytes) -> Iterator[tuple[Bytes, slice]]:
    """Yield a few micro-panels at a time, with their columns."""
    if packed.size == 0:
        return
    step = max(_CHUNK_ELEMENTS // packed[0].size, 1)
    for first in range(0, len(packed), step):
        yield packed[first : first + step], slice(first * _WIDTH, (first + step) * _WIDTH)


def _in_groups(part: NDArray[Any], panels: Bytes, steps: int, dtype: type) -> NDArray[Any]:
    """Return a copy of shape (groups, steps, columns), padded with zeros to fill the panels."""
    padded: NDArray[Any] = np.zeros((panels.shape[1] * steps, len(panels) * _WIDTH), dtype)
    padded[: len(part), : part.shape[1]] = part
    return padded.reshape(panels.shape[1], steps, -1)


def _fields(panels: Bytes) -> tuple[Bytes, NDArray[np.float32], Bytes]:
    """Return views of the integers, the scales and the zero points, each with the groups first.

    The integers are [group][word][micro-panel][column][byte].
    """
    count, groups = panels.shape[:2]
    by_group = panels.reshape(count, groups, -1).swapaxes(0, 1)
    scales, zero_points, integers = np.split(by_group, [_SCALE_BYTES, _HEADER_BYTES], axis=-1)
    return (
        integers.reshape(groups, count, -1, _WIDTH, 4).swapaxes(1, 2),
        scales.view("<f4"),
        zero_points.reshape(groups, count, -1, 4).swapaxes(2, 3),
    )


def _store(panels: Bytes, integers: Bytes, scales: NDArray[Any], zero_points: Bytes) -> None:
    """Fill the panels from arrays of shape (groups, steps, columns) and (groups, columns)."""
    to_integers, to_scales, to_zero_points = _fields(panels)
    words: NDArray[Any] = integers.reshape(len(integers), -1, 4, len(panels), _WIDTH)
    if format_of(panels.shape)[0] == 4:
        words = words[:, ::2] | words[:, 1::2] << 4
    for byte in range(4):
        to_integers[..., byte] = words[:, :, byte]
    to_scales[...] = scales.reshape(to_scales.shape)
    to_zero_points[...] = zero_points.reshape(to_zero_points.shape)


def _group_for(depth: int, groups: int) -> int:
    """Return the group that so many rows of scales imply: an equal share of K, or a power of 2."""
    if groups <= 1:
        return max(depth, 1)
    shares = {depth // groups} if depth % (groups * _BLOCK) == 0 else set()
    powers = (_BLOCK << shift for shift in range(depth.bit_length()))
    fitting = shares | {each for each in powers if _count(depth, each) == groups}
    if len(fitting) != 1:
        raise ValueError(f"cannot tell the group from {groups} rows of scales for K = {depth}")
    return fitting.pop()


def _offset_to_unsigned(integers: NDArray[Any], zero_points: NDArray[Any], bits: int) -> int:
    """Return what to add to both, which leaves their differences as they are."""
    if integers.dtype.kind not in "iu":
        raise TypeError(f"with scales, the matrix must hold integers, not {integers.dtype}")
    if zero_points.dtype.kind not in "iu" and not np.all(zero_points == np.rint(zero_points)):
        raise ValueError("zero_points must be whole numbers")
    half = 2 ** (bits - 1)
    low, high = int(integers.min(initial=0)), int(integers.max(initial=0))
    offset = half if min(low, zero_points.min(initial=0)) < 0 else 0
    allowed = f"from {-half} to {half - 1}, or from 0 to {2 * half - 1}"
    if low < -offset or high >= 2 * half - offset:
        raise ValueError(f"int{bits} takes integers {allowed}, not from {low} to {high}")
    # Some tools give a zero point just above the largest integer.
    if np.any(zero_points < -offset) or np.any(zero_points > min(2 * half, 255) - offset):
        raise ValueError(f"int{bits} takes zero_points in the integers' range, {allowed}")
    return offset


def _first_unfit(matrix: NDArray[Any]) -> str:
    """Describe the first element that is not a finite float32."""
    with np.errstate(over="ignore"):
        row, column = np.argwhere(~np.isfinite(matrix.astype(np.float32)))[0]
    value = float(matrix[row, column])
    name = "NaN" if np.isnan(value) else "Inf" if np.isinf(value) else value
    return f"{name} at [{row}, {column}], which is not a finite float32"
