"""The products of PyTorch's models on the engine. Needs the extra ``torch``."""

from .._base.extras import require_extra as _require_extra

_require_extra("torch")

from ._layers import accelerate, restore  # noqa: E402

__all__ = ["accelerate", "restore"]
