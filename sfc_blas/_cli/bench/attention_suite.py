"""Attention alone, beside PyTorch's in the same dtype and beside our own product's rate."""

import random
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention as stock_attention

import sfc_blas as sb
from sfc_blas.torch import scaled_dot_product_attention

from .harness import OURS, STOCK, Contender, Settings, Suite
from .stopwatch import repeated

PRODUCT, PRODUCT_SIDE = "our product", 1024
LONG = 256  # tokens
# The ranges of the batch, the queries and the keys. Without the last, the keys are the queries.
KINDS = {
    "plain": ((1, 2), (LONG, 1500), None),
    "causal": ((1, 1), (LONG, 2500), None),
    "padded": ((4, 12), (LONG, 512), None),
    "biased": ((1, 2), (LONG, 768), None),
    "cached": ((1, 2), (1, 3), (LONG, 4096)),
    "short": ((1, 4), (8, 128), None),
}
CASES_OF_A_KIND = 3


class Case(NamedTuple):
    kind: str
    batch: int
    heads: int
    key_heads: int
    queries: int
    keys: int
    width: int
    dtype: str

    def __str__(self) -> str:
        sizes = f"{self.batch}x{self.heads}/{self.key_heads}x{self.queries}x{self.keys}"
        return f"{self.kind} {sizes}, width {self.width}, {self.dtype}"


class AttentionSuite(Suite[Case]):
    name = "attention"
    tolerance = 1.1  # Our error over PyTorch's. Two equally good ones differ by chance.

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        draw, shapes = random.Random(settings.seed), []
        for kind, (batches, queries, keys) in KINDS.items():
            for _ in range(CASES_OF_A_KIND):
                key_heads = draw.randint(2, 8)
                group = draw.choice([1, 2, 3, 4]) if kind in ("causal", "cached") else 1
                length = draw.randint(*queries)
                lengths = length, draw.randint(*keys) if keys else length
                width = draw.choice([32, 64, 64, 80, 128])
                batch = draw.randint(*batches)
                shapes.append((kind, batch, group * key_heads, key_heads, *lengths, width))
        self.cases = [Case(*shape, dtype) for dtype in settings.dtypes for shape in shapes]

    def contenders(self, case: Case) -> Iterator[Contender]:
        operands = _operands(case)
        options: dict[str, Any] = {"is_causal": case.kind == "causal", "enable_gqa": True}
        wide = (x if x is None or x.dtype is torch.bool else x.double() for x in operands)
        exact = stock_attention(*wide, **options)  # type: ignore[arg-type]
        stock, ours = (
            partial(each, *operands, **options)
            for each in (stock_attention, scaled_dot_product_attention)
        )
        stock_error = (stock() - exact).norm()
        # Causal attention counts half of the scores, and a padded batch all of them.
        scores = case.batch * case.heads * case.queries * case.keys / (1 + options["is_causal"])
        flops = 4 * scores * case.width
        yield Contender(
            OURS, "ours", repeated(ours), lambda y: (y - exact).norm() / stock_error, flops=flops
        )
        yield Contender(STOCK, "peer", repeated(stock), flops=flops)
        if case.queries >= LONG:
            a = torch.randn(PRODUCT_SIDE, PRODUCT_SIDE).to(operands[0].dtype)
            product = repeated(partial(sb.matmul, a, a))
            yield Contender(PRODUCT, "reference", product, flops=2 * PRODUCT_SIDE**3)

    def groups(self, case: Case) -> Sequence[str]:
        return f"{case.dtype}: {case.kind}", f"{case.dtype}: all", "all"


def _operands(case: Case) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
    """As in a model, the heads are a transposed view, and a cache is a part of a longer buffer."""
    generator, dtype = torch.Generator().manual_seed(0), getattr(torch, case.dtype)

    def normal(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator).to(dtype)

    query = normal(case.batch, case.queries, case.heads, case.width).transpose(1, 2)
    if case.kind == "cached":
        key, value = normal(2, case.batch, case.key_heads, 2 * case.keys, case.width)[
            ..., : case.keys, :
        ]
    else:
        key, value = normal(2, case.batch, case.keys, case.key_heads, case.width).transpose(2, 3)
    mask = normal(1, case.heads, case.queries, case.keys) if case.kind == "biased" else None
    if case.kind == "padded":
        lengths = torch.linspace(case.keys, case.keys / 2, case.batch).view(-1, 1, 1, 1)
        mask = (torch.arange(case.keys) < lengths).repeat(1, 1, case.queries, 1)
    return query, key, value, mask
