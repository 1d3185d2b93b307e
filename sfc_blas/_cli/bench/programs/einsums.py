"""Calls of `numpy.einsum` as programs write them, without `optimize`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .inputs import Program, uniform


class Einsum(NamedTuple):
    subscripts: str
    sizes: dict[str, int]
    dtype: str = "float64"

    def __str__(self) -> str:
        return f"einsum {self.subscripts} {self.dtype}"

    def program(self) -> Program:
        terms = self.subscripts.partition("->")[0].split(",")
        shapes = [[self.sizes[label] for label in term] for term in terms]
        operands = [(8 * uniform(*shape)).astype(self.dtype) for shape in shapes]
        call = partial(np.einsum, self.subscripts, *operands)
        return lambda: [call() for _ in range(3)][-1]


PRODUCTS = (
    Einsum("ij,jk->ik", {"i": 300, "j": 300, "k": 300}),
    Einsum("ij,kj->ik", {"i": 300, "j": 200, "k": 300}, "int64"),
    Einsum("ij,j->i", {"i": 2000, "j": 1000}),
    Einsum("bij,bjk->bik", {"b": 2000, "i": 12, "j": 12, "k": 12}),
    Einsum("bqhd,bkhd->bhqk", {"b": 2, "q": 128, "k": 128, "h": 8, "d": 64}, "float32"),
    Einsum("ni,nj->ij", {"n": 20_000, "i": 30, "j": 30}),
    Einsum("ni,ni->n", {"n": 200_000, "i": 3}),
    Einsum("nij,nj->ni", {"n": 100_000, "i": 3, "j": 3}),
    Einsum("ni,ij,nj->n", {"n": 10_000, "i": 30, "j": 30}),
    Einsum("ngi,gij,ngj->ng", {"n": 10_000, "g": 8, "i": 3, "j": 3}),
    Einsum("n,ni,nj->ij", {"n": 10_000, "i": 30, "j": 30}),
    Einsum("pi,ijkl->pjkl", dict.fromkeys("pijkl", 30)),
    Einsum("ikjl,kl->ij", dict.fromkeys("ijkl", 40)),
    Einsum("abcd,cdij->abij", dict.fromkeys("abcd", 24) | {"i": 8, "j": 8}),
    Einsum("ij,ajb->aib", {"i": 2, "j": 2, "a": 512, "b": 256}, "complex128"),
    Einsum("ft,gt->fg", {"f": 64, "g": 64, "t": 2000}, "complex64"),
)
