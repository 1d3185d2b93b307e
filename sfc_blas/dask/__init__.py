"""Products of Dask arrays. Needs the extra ``sfc-blas[dask]``."""

from ._graph import matmul

__all__ = ["matmul"]
