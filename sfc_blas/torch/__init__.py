"""The products and the attention of PyTorch's models on the engine. Needs the extra ``torch``."""

from .._base.extras import require_extra as _require_extra

_require_extra("torch")

from ._attention import scaled_dot_product_attention  # noqa: E402
from ._files import load, save  # noqa: E402
from ._layers import accelerate, restore  # noqa: E402
from ._summary import summary  # noqa: E402

__all__ = ["accelerate", "load", "restore", "save", "scaled_dot_product_attention", "summary"]
