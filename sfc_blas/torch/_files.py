"""Saving a model with its quantised weights as they are, and loading it."""

import json
import os
import secrets
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from .._base.memory import forget_pages, is_read_from_a_file, return_freed_memory
from . import _private
from ._in_place import swap
from ._layers import Model
from ._packing import lock
from ._redirect import is_redirected, redirect, undo_redirection
from ._stored import Description, as_parameter, rebuild, store
from ._survey import Entry, entries_of, require_module
from ._wrapper import can_swap

_VERSION = "1"
_MOST_NAMES_SHOWN = 3


def save(model: nn.Module, file: str | os.PathLike[str], /) -> None:
    """Write a model's parameters and buffers to a safetensors file, for `load`.

    Quantised weights are stored as their integers and scales, and tied ones once. The model is not
    changed. The file appears whole or not at all, so a failure leaves an earlier one as it was.

    Parameters
    ----------
    model : torch.nn.Module
    file : str or os.PathLike

    Raises
    ------
    TypeError
        If the model has state other than plain, dense tensors.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> save(accelerate(torch.nn.Linear(512, 512), quantize="int8"), "layer.safetensors")
    """
    from safetensors import SafetensorError
    from safetensors.torch import save_file

    require_module(model, "save")
    model, path = _uncompiled(model), Path(os.path.realpath(file))
    entries = [*entries_of(model), *entries_of(model, buffers=True)]
    names, known = {x for each in entries for x in each.names}, {id(x.parameter) for x in entries}
    for name, state in model.state_dict(keep_vars=True).items():
        if name not in names and id(state) not in known:
            raise TypeError(f"cannot save {name}, which is neither a parameter nor a buffer")
    tensors, descriptions, storages = {}, [], set()
    with _private.unobserved(inference=False):
        for entry in entries:
            tensor, description = store(entry)
            if tensor.untyped_storage().data_ptr() in storages:  # which safetensors refuses
                tensor = tensor.clone()
            storages.add(tensor.untyped_storage().data_ptr())
            tensors[entry.name] = tensor
            descriptions.append(description.as_json())
    attention = [name for name, module in model.named_modules() if is_redirected(module)]
    contents = json.dumps({"tensors": descriptions, "attention": attention})
    metadata = {
        "sfc_blas.version": _VERSION,
        "sfc_blas.contents": contents,
        "sfc_blas.checksum": str(zlib.crc32(contents.encode())),
    }
    try:
        with _replacing(path) as temporary:
            save_file(tensors, temporary, metadata)
    except SafetensorError as error:
        raise OSError(f"cannot write {file}: {error}") from error


def load(model: Model, file: str | os.PathLike[str], /) -> Model:
    """Fill a model from a file that `save` wrote, and accelerate it as the saved one was.

    The floats of quantised weights are never held, if the model was built on the meta device. It
    takes the file's dtypes and ties, and ends up on the CPU.

    Parameters
    ----------
    model : torch.nn.Module
        Of the same architecture as the one that was saved.
    file : str or os.PathLike

    Returns
    -------
    torch.nn.Module
        `model` itself.

    Raises
    ------
    ValueError
        If the file is damaged, of a later format or for another architecture. The model is then
        unchanged.

    Examples
    --------
    >>> layer = load(torch.nn.Linear(512, 512, device="meta"), "layer.safetensors")
    """
    from safetensors import SafetensorError, safe_open

    require_module(model, "load")
    inner = _uncompiled(model)
    Path(file).open("rb").close()  # for Python's own errors, which name the file
    try:
        with safe_open(os.fspath(file), "pt") as opened, _private.unobserved(inference=False):
            descriptions, attention = _contents_of(opened.metadata() or {}, opened.keys())
            targets = _match(inner, descriptions)
            values = [_read(opened, description) for description in descriptions]
    except SafetensorError as error:
        raise ValueError(f"cannot load {file}: it is cut short or damaged ({error})") from None
    except ValueError as error:
        raise ValueError(f"cannot load {file}: {error}") from None

    with lock, _private.unobserved(inference=False):
        for description, entries, value in zip(descriptions, targets, values, strict=True):
            _fill(entries, value, description.note)
    undo_redirection(inner)
    for name, module in inner.named_modules():
        if name in attention:
            redirect(module)
    return_freed_memory()
    if unfilled := list(_meta_tensors(inner)):
        message = f"{file} has no values for {_some(unfilled)}, left on the meta device"
        warnings.warn(message, stacklevel=2)
    return model


def _uncompiled(model: nn.Module) -> nn.Module:
    """`torch.compile` wraps a module in another, which would change all names."""
    return dict(model.named_children()).get("_orig_mod", model)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yield another path, whose file takes the place of this one's once it is on the disk."""
    temporary = path.with_name(f".{secrets.token_hex(8)}.partial")
    temporary.touch(exist_ok=False)
    try:
        mode = (path if path.exists() else temporary).stat().st_mode
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.chmod(mode & 0o7777)  # safetensors makes its files private.
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _contents_of(metadata: dict[str, str], keys: list[str]) -> tuple[list[Description], list[str]]:
    version, text = metadata.get("sfc_blas.version"), metadata.get("sfc_blas.contents", "")
    if version is None:
        raise ValueError("sfc_blas.torch.save did not write it")
    if version != _VERSION:
        raise ValueError(f"it has format version {version}, and this sfc_blas reads {_VERSION}")
    if metadata.get("sfc_blas.checksum") != str(zlib.crc32(text.encode())):
        raise ValueError("its table of contents is not as it was saved")
    contents = json.loads(text)
    descriptions = [Description(**each) for each in contents["tensors"]]
    if differing := {each.names[0] for each in descriptions} ^ set(keys):
        raise ValueError(f"tensors were added or removed since it was saved: {_some(differing)}")
    return descriptions, contents["attention"]


def _match(model: nn.Module, descriptions: list[Description]) -> list[list[Entry]]:
    """Return the entries of the model that each tensor fills. It may tie several."""
    entries = [*entries_of(model), *entries_of(model, buffers=True)]
    by_name = {name: entry for entry in entries for name in entry.names}
    # Buffers outside the state are caches, which a model may lack or have in another size.
    state = set(model.state_dict(keep_vars=True))
    state |= {x for x, entry in by_name.items() if isinstance(entry.parameter, nn.Parameter)}
    saved = {name: each for each in descriptions for name in each.names}
    other = "it is for another architecture, since"
    if missing := (by_name.keys() & state) - saved.keys():
        raise ValueError(f"{other} it lacks {_some(missing)}")
    if unknown := saved.keys() - by_name.keys():
        raise ValueError(f"{other} the model lacks {_some(unknown)}")
    for name, description in saved.items():
        entry, shape = by_name[name], tuple(description.shape)
        is_fixed = name in state and not nn.parameter.is_lazy(entry.parameter)
        if is_fixed and (own := tuple(entry.parameter.shape)) != shape:
            raise ValueError(f"{other} {name} has the shape {shape} there, and {own} in the model")
        if name in state and not set(entry.names) <= set(description.names):
            raise ValueError(f"{other} only the model ties {_some(entry.names)}")
    return [
        list({id(by_name[x]): by_name[x] for x in each.names}.values()) for each in descriptions
    ]


def _read(opened: Any, description: Description) -> Tensor:
    tensor = opened.get_tensor(description.names[0])
    value = rebuild(tensor, description)
    if is_read_from_a_file(tensor.data_ptr(), tensor.nbytes):
        forget_pages(tensor.data_ptr(), tensor.nbytes)
    return value


def _fill(entries: list[Entry], value: Tensor, note: str) -> None:
    """A parameter stays the same object where PyTorch allows that."""
    old = entries[0].parameter
    if isinstance(old, nn.Parameter):
        value, old.grad = as_parameter(value, old), None
        if can_swap(old):
            swap(old, value)
            value = old
    for entry in entries:
        entry.note(note)
        for module, name in entry.places:
            setattr(module, name, value)


def _meta_tensors(model: nn.Module) -> Iterator[str]:
    for prefix, module in model.named_modules():
        for name, each in [*vars(module).items(), *module.named_buffers(recurse=False)]:
            if isinstance(each, torch.Tensor) and each.is_meta:
                yield f"{prefix}.{name}".lstrip(".")


def _some(names: Any) -> str:
    rest = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(sorted(names)[:_MOST_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
