"""Guessing from a module's code whether it calls PyTorch's attention.

PyTorch cannot tell us without running it. A wrong guess costs only speed: either the attention
stays with PyTorch, or a module pays for a function mode that it does not need.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from torch import nn
from torch.nn.functional import scaled_dot_product_attention as stock_attention

FUNCTIONS = frozenset({"scaled_dot_product_attention", "multi_head_attention_forward"})
REGISTRY = frozenset({"ALL_ATTENTION_FUNCTIONS"})  # where Transformers' models look up theirs
_DEEPEST_CALL = 5


def ways_to_attention(module: nn.Module) -> set[str]:
    """Return which of those names its `forward` reaches, without going into its submodules."""
    ways: set[str] = set()
    seen: set[int] = set()
    reached: list[tuple[Any, Any]] = [(type(module).forward, module)]
    for _ in range(_DEEPEST_CALL):
        level, reached = reached, []
        for callee, owner in level:
            if callee is stock_attention:
                ways |= FUNCTIONS
            if id(callee) in seen:
                continue
            seen.add(id(callee))
            if not isinstance(callee, FunctionType):
                reached += _behind(callee)
            elif not _is_library(callee.__globals__.get("__name__", "")):
                names = set(_names_in(callee.__code__))
                ways |= names & (FUNCTIONS | REGISTRY)
                reached += _named_by(callee, names, owner)
            elif hasattr(callee, "__wrapped__"):  # as by `torch.no_grad()`
                reached.append((callee.__wrapped__, owner))
    return ways


def _is_library(name: str) -> bool:
    package = name.partition(".")[0]
    return package in ("torch", "sfc_blas") or package in sys.stdlib_module_names


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _named_by(function: FunctionType, names: set[str], owner: Any) -> list[tuple[Any, Any]]:
    """Return what the names may mean: globals, attributes of its `self`, and what it encloses."""
    found = [function.__globals__[name] for name in names & function.__globals__.keys()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            found.append(cell.cell_contents)
    modules = [x for x in found if isinstance(x, ModuleType) and not _is_library(x.__name__)]
    for holder in owner, *type(owner).__mro__, *modules:
        attributes = getattr(holder, "__dict__", {})
        found += [attributes[name] for name in names & attributes.keys()]
    return [(each, owner) for each in found]


def _behind(callee: Any) -> list[tuple[Any, Any]]:
    """Return what calling an object other than a function calls, with its `self`."""
    if isinstance(callee, MethodType | staticmethod | classmethod):
        return [(callee.__func__, getattr(callee, "__self__", None))]
    if isinstance(callee, partial):
        return [(callee.func, None)]
    if isinstance(callee, dict | list | tuple):
        items = callee.values() if isinstance(callee, dict) else callee
        return [(each, None) for each in items if callable(each)]
    if callable(callee) and not isinstance(callee, nn.Module | type):
        return [(type(callee).__call__, callee)]
    return []
