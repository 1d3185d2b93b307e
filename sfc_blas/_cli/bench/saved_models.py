"""Transformers' models in folders: making one, loading it as users do, and calling it."""

import gc
from collections.abc import Callable, Mapping, Sequence
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import torch
import transformers
from torch.utils._python_dispatch import TorchDispatchMode

import sfc_blas as sb

from ..._base.memory import resident_bytes, return_freed_memory
from .architectures import Architecture
from .harness import OURS
from .stopwatch import time_calls

DECODED_TOKENS = 4
DECODING_CONTEXT = 4

transformers.logging.disable_progress_bar()


class UnfitModelError(ValueError):
    """The model cannot be timed as asked."""


class Workload(NamedTuple):
    """A batch of prompts, or decoding if there is no prompt length."""

    batch: int
    prompt: int | None

    def __str__(self) -> str:
        return f"{self.batch} x {self.prompt} tokens" if self.prompt else "decoding"

    @property
    def length(self) -> int:
        return self.prompt or DECODING_CONTEXT + DECODED_TOKENS

    def run(self, model: Any, tokens: torch.Tensor) -> tuple[float, Any]:
        """Return the seconds for the prefill or for one decoded token, and the output."""
        return (prefill if self.prompt else decode)(model, tokens)


def configuration(architecture: Architecture, layers: int, width: int) -> Any:
    sizes = architecture.sizes(width) | {"architectures": [architecture.model_class]}
    if architecture.model_class.startswith("T5"):
        sizes["num_decoder_layers"] = layers
    kind = getattr(transformers, architecture.model_class)
    return kind.config_class(num_hidden_layers=layers, **sizes)


def download(name: str) -> Path:
    """Return the folder of a model on the Hugging Face hub, without its code or pickles."""
    from huggingface_hub import snapshot_download

    try:
        wanted = ["*.json", "*.txt", "*.model", "*.safetensors"]
        return Path(snapshot_download(name, allow_patterns=wanted, ignore_patterns="*/*"))
    except (OSError, ValueError) as error:
        raise UnfitModelError(
            f"{name} is neither a folder nor a model on the hub: {_first_line(error)}"
        ) from None


def read_configuration(folder: Path, inputs: Sequence[str] = ("input_ids",)) -> Any:
    try:
        config = transformers.AutoConfig.from_pretrained(
            folder, local_files_only=True, trust_remote_code=False
        )
        model = skeleton(config)
    except (OSError, ValueError, KeyError) as error:
        raise UnfitModelError(
            f"{folder} holds no model of transformers: {_first_line(error)}"
        ) from None
    if model.main_input_name not in inputs:
        raise UnfitModelError(f"the model in {folder} takes {model.main_input_name}, not tokens")
    return config


def skeleton(config: Any) -> Any:
    with torch.device("meta"):
        return _class_of(config)(config)


def save_random(config: Any, dtype: torch.dtype, folder: Path) -> None:
    with torch.random.fork_rng():
        torch.manual_seed(0)
        _class_of(config)(config).to(dtype).save_pretrained(folder)


def load(
    config: Any, folder: Path, dtype: torch.dtype, prepare: Callable[[Any], Any] | None
) -> tuple[Any, int]:
    """Return a warm model and its resident memory."""
    gc.collect()
    return_freed_memory()
    before = resident_bytes()
    try:
        model = _class_of(config).from_pretrained(folder, dtype=dtype, local_files_only=True)
    except OSError as error:
        raise UnfitModelError(f"cannot load the model in {folder}: {_first_line(error)}") from None
    prefill(prepare(model) if prepare else model, inputs_for(config, 1, DECODING_CONTEXT))
    gc.collect()
    return_freed_memory()
    return model, resident_bytes() - before


def load_all(
    config: Any, folder: Path, forms: Mapping[str, tuple[torch.dtype, Callable[[Any], Any] | None]]
) -> tuple[dict[str, Any], dict[str, int]]:
    """Return the model in each form, which is a dtype and a preparation, and the memory of each."""
    load(config, folder, *forms[OURS])  # This loads the libraries, whose memory is not a model's.
    models, memory = {}, {}
    for name, form in forms.items():
        models[name], memory[name] = load(config, folder, *form)
    return models, memory


def inputs_for(config: Any, batch: int, length: int) -> torch.Tensor:
    """Return random tokens, or smooth random pictures for a model that takes those."""
    generator = torch.Generator().manual_seed(1)
    if not hasattr(config.get_text_config(), "vocab_size"):
        coarse = torch.rand(batch, config.num_channels, 12, 12, generator=generator) * 2 - 1
        return torch.nn.functional.interpolate(coarse, config.image_size, mode="bilinear")
    return torch.randint(config.get_text_config().vocab_size, (batch, length), generator=generator)


def prefill(model: Any, tokens: torch.Tensor) -> tuple[float, Any]:
    """Return the seconds, and the last logits or the encoder's output."""
    options: dict[str, Any] = {}
    if model.config.is_encoder_decoder:
        options["decoder_input_ids"] = tokens[:, :1]
    if "logits_to_keep" in signature(model.forward).parameters:
        options["logits_to_keep"] = 1
    return time_calls([lambda: model(tokens, **options)[0]])


def decode(model: Any, tokens: torch.Tensor) -> tuple[float, Any]:
    """Feed the same tokens to every model, so that their outputs can be compared."""
    name, context = "input_ids", {}
    if model.config.is_encoder_decoder:
        name, context = "decoder_input_ids", {"encoder_outputs": model.get_encoder()(tokens)}
    output = model(**{name: tokens[:, :DECODING_CONTEXT]}, **context, use_cache=True)
    # Transformers has renamed this field, and the argument with it.
    context |= {key: output[key] for key in output if key in ("cache", "past_key_values")}
    steps = tokens[:, DECODING_CONTEXT:].split(1, dim=1)  # type: ignore[no-untyped-call]
    seconds, logits = time_calls([lambda: [model(**{name: t}, **context).logits for t in steps]])
    return seconds / len(steps), torch.cat(logits)


def share_on_engine(ours: Any, stock: Any, tokens: torch.Tensor) -> float:
    """Return the engine's arithmetic in one model, over the other's in products with weights."""
    with sb.record() as record:
        prefill(ours, tokens)
    with _WeightProducts(stock) as counter:
        prefill(stock, tokens)
    return sum(product.flops for product in record.products) / max(counter.flops, 1)


class _WeightProducts(TorchDispatchMode):
    def __init__(self, model: Any) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._weights = {p.untyped_storage().data_ptr() for p in model.parameters() if p.ndim > 1}
        self.flops = 0

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        first = {"mm": 0, "bmm": 0, "_grouped_mm": 0, "addmm": 1, "baddbmm": 1}.get(
            func.overloadpacket.__name__
        )
        if first is not None:
            a, b = args[first : first + 2]
            if self._weights & {a.untyped_storage().data_ptr(), b.untyped_storage().data_ptr()}:
                self.flops += 2 * a.numel() * b.shape[-1]
        return func(*args, **kwargs or {})


def _class_of(config: Any) -> Any:
    names = [name for name in config.architectures or [] if hasattr(transformers, name)]
    return getattr(transformers, names[0]) if names else transformers.MODEL_MAPPING[type(config)]


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
