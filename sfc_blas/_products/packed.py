"""Right operands that are packed once, for many products."""

from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _core
from .._base.dtypes import DType, native
from .._base.foreign import as_numpy
from . import quantized
from .matmul import matmul
from .quantized import Bytes, Quantize

_QUANTIZED_VERSION = 1  # of the pickles


class PackedMatrix(_core.Packed):
    """An immutable matrix in a kernel's layout; `pack` makes one."""

    __slots__ = ("_dtype", "_shape")

    # Makes NumPy leave `a @ packed` to us.
    __array_ufunc__ = None

    def __init__(self, matrix: NDArray[Any]) -> None:
        super().__init__(matrix)
        self._shape = matrix.shape
        self._dtype = native(matrix.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the plain matrix."""
        return self._shape

    @property
    def dtype(self) -> DType:
        """The dtype of the plain matrix."""
        return self._dtype

    @property
    def quantize(self) -> str | None:
        """Either "int8" or "int4", or None if it holds the plain values."""
        return None

    @property
    def group(self) -> int | None:
        """How many steps of K share a scale, or None if it is not quantised."""
        return None

    def _dtype_beside(self, left: DType) -> DType:
        """Return the dtype that it counts as in a product."""
        return self._dtype

    def __rmatmul__(self, a: Any) -> Any:
        return matmul(a, self)

    def __matmul__(self, b: Any) -> NoReturn:
        raise TypeError("a packed matrix can only be the right operand")

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a packed matrix cannot be read without a copy")
        matrix = np.empty(self._shape, self._dtype)
        self.unpack_into(matrix)
        return np.asarray(matrix, dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        # The layout belongs to this CPU's kernel, so only the plain matrix travels.
        return pack, (np.asarray(self),)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"PackedMatrix(shape={self._shape}, dtype={self._dtype})"


class QuantizedMatrix(PackedMatrix):
    """A packed matrix of 8-bit or 4-bit integers with their scales."""

    __slots__ = ("_bytes",)

    def __init__(self, packed: Bytes, shape: tuple[int, ...]) -> None:
        _core.Packed.__init__(self, packed, *shape)
        self._bytes, self._shape, self._dtype = packed, shape, np.dtype(np.float32)

    @property
    def quantize(self) -> str:
        """Either "int8" or "int4"."""
        return f"int{quantized.format_of(self._bytes.shape)[0]}"

    @property
    def group(self) -> int:
        """How many steps of K share a scale."""
        return quantized.format_of(self._bytes.shape)[1]

    def _dtype_beside(self, left: DType) -> DType:
        if left.type.__name__ not in ("float32", "bfloat16", "float16"):
            raise TypeError(f"quantised weights take float32, bfloat16 or float16, not {left}")
        return left

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_quantized, (_QUANTIZED_VERSION, self._bytes, self._shape)

    def __repr__(self) -> str:
        held = f"quantize={self.quantize!r}, group={self.group}, nbytes={self.nbytes}"
        return f"PackedMatrix(shape={self._shape}, {held})"


def _load_quantized(version: int, *stored: Any) -> QuantizedMatrix:
    """Pickles name this function and its module."""
    if version != _QUANTIZED_VERSION:
        raise ValueError(f"a quantised matrix of format {version} needs a newer sfc_blas")
    packed, shape = stored
    aligned = quantized.new_bytes(packed.shape)
    aligned[...] = packed
    return QuantizedMatrix(aligned, shape)


def pack(
    b: ArrayLike,
    /,
    *,
    quantize: Quantize | None = None,
    group: int | None = None,
    scales: ArrayLike | None = None,
    zero_points: ArrayLike | None = None,
) -> PackedMatrix:
    """Copy a matrix into the kernel's layout, to be the right operand of many products.

    Parameters
    ----------
    b : array_like
        A matrix of shape (K, N). Later changes to it do not reach the copy.
    quantize : {"int8", "int4"}, optional
        Round the matrix to integers of that size. Its products take float32, bfloat16 or float16
        on the left, round that to 8 bits, and give a result of the left operand's dtype.
    group : int, optional
        How many steps of K share a scale: a multiple of 32, or at least K for one scale in each
        column. By default it is 64 for int8 and 32 for int4, or what `scales` implies.
    scales : array_like, optional
        Of shape (ceil(K / group), N), and kept as float32. `b` then holds integers that were
        rounded elsewhere, signed or unsigned, and stands for ``scales * (b - zero_points)``.
    zero_points : array_like, optional
        Integers in the shape of `scales`, or one for all. The default is zero.

    Returns
    -------
    PackedMatrix
        For ``matmul(a, w)`` and ``a @ w``. It is immutable and may be shared between threads.
        It is padded to whole tiles of the kernel, so a narrow matrix takes many times the memory
        of `b`; see its ``nbytes``. ``numpy.asarray(w)`` gives its values back, as float32 if it is
        quantised. Its pickle loads on any CPU.

    Raises
    ------
    ValueError
        If an option is invalid, or a matrix to quantise holds a NaN or an infinity.
    """
    if isinstance(b, np.ndarray) and hasattr(b, "mask"):
        raise TypeError("cannot pack a masked array: its mask would be lost")
    if quantize is None:
        if group is not None or scales is not None or zero_points is not None:
            raise ValueError("group, scales and zero_points need quantize='int8' or 'int4'")
        return b if isinstance(b, PackedMatrix) else PackedMatrix(_array(b))
    bits, matrix = quantized.bits_of(quantize), _array(b)
    if matrix.ndim != 2:
        raise ValueError(f"can only pack a matrix, not shape {matrix.shape}")
    if scales is not None:
        offsets = _array(0 if zero_points is None else zero_points)
        packed = quantized.with_scales(matrix, bits, group, _array(scales), offsets)
    elif zero_points is not None:
        raise ValueError("zero_points need scales")
    else:
        packed = quantized.new_bytes(quantized.packed_shape(matrix.shape, bits, group))
        quantized.round_into(packed, matrix)
    return QuantizedMatrix(packed, matrix.shape)


def _array(value: Any) -> NDArray[Any]:
    return np.asarray(as_numpy(value))


# Pickles must go on loading wherever this function moves.
pack.__module__ = "sfc_blas"
