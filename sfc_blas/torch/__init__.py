"""PyTorch's linear layers on the engine. Needs the extra ``sfc-blas[torch]``."""

from ._layers import accelerate

__all__ = ["accelerate"]
