"""Trained models on long inputs, beside stock PyTorch in its fastest dtype, and OpenVINO."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
import transformers
from torch import Tensor, nn

import sfc_blas as sb
from sfc_blas.torch import accelerate

from ..._base.memory import peak_growth
from .architectures import LONG_CASES, LongCase
from .harness import OURS, STOCK, Contender, Run, Settings, Suite
from .report import times
from .results import Result
from .stopwatch import repeated

COMPILED, OPENVINO = "compiled", "openvino"
NATIVE_BFLOAT16 = {"amx_bf16", "avx512_bf16", "neon_bf16"}


class LongSuite(Suite[LongCase]):
    """We run in bfloat16 if the CPU has such instructions. Stock PyTorch then tries both."""

    name, cases, counts_wrong_peers = "long", LONG_CASES, False
    tolerance = 0.05  # to stock float32, from which bfloat16 differs by about 0.01

    def __init__(self, settings: Settings, folders: dict[str, Path]) -> None:
        super().__init__(settings)
        is_native = not NATIVE_BFLOAT16.isdisjoint(sb.info()["cpu"]["features"])
        self._dtypes = ["float32", "bfloat16"] if is_native else ["float32"]
        self._folders = folders
        self._absent: dict[str, str] = {}  # why a contender could not be built, by its name
        self.facts = {"dtype": self._dtypes[-1], "peak_bytes": {}}
        self.title = f"long, in {self._dtypes[-1]}"
        transformers.logging.set_verbosity_error()

    @contextmanager
    def prepared(self) -> Iterator[None]:
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            yield

    def contenders(self, case: LongCase) -> Iterator[Contender]:
        load = partial(_Model, case, self._folders[case.model])
        stock = {f"{STOCK} {dtype}": load(dtype) for dtype in self._dtypes}
        reference, *_ = stock.values()
        expected = reference(*reference.inputs)

        def contender(name: str, role: Any, call: Any, rivals: Any = None) -> Contender:
            def error(found: Any) -> float:
                return float((torch.as_tensor(found) - expected).norm() / expected.norm())

            return Contender(name, role, call and repeated(call), error, rivals=rivals)

        ours = load(self._dtypes[-1], accelerate)
        yield contender(OURS, "ours", ours.bound(), list(stock))
        if not case.decodes:  # A growing cache needs a serving loop of its own in these two.
            compiled = self._built(COMPILED, lambda: partial(torch.compile(ours), *ours.inputs))
            peer = self._built(OPENVINO, partial(_openvino, reference, self.settings.threads))
            yield contender(COMPILED, "ours", compiled, [OPENVINO] if peer else list(stock))
            yield contender(OPENVINO, "peer", peer)
        yield from (contender(name, "peer", model.bound()) for name, model in stock.items())

        def load_and_run(prepare: Any) -> None:
            call = load(self._dtypes[-1], prepare).bound()
            call(), call()  # The first reads a mapped file's weights only as it needs them.

        self.facts["peak_bytes"][str(case)] = {
            name: peak_growth(partial(load_and_run, prepare))
            for name, prepare in ((OURS, accelerate), (STOCK, None))
        }

    def _built(self, name: str, build: Callable[[], Any]) -> Any:
        """Return a call that has run once, or else None."""
        try:
            call = build()
            call()
        except Exception as error:  # as without a C++ compiler
            self._absent[name] = str(error).strip().partition("\n")[0]
            return None
        return call

    def columns(self, result: Result) -> dict[str, str]:
        peaks = self.facts["peak_bytes"][str(result.case)]
        return {
            f"{COMPILED} to {OPENVINO}": times(result.ratio(COMPILED, OPENVINO)),
            "peak memory": times(peaks[OURS] / max(peaks[STOCK], 1)),
        }

    def notes(self, run: Run) -> Iterator[str]:
        return (f"Left out {name}: {reason}" for name, reason in self._absent.items())


class _Model(nn.Module):
    """A model with its inputs, as a function from tensors to one tensor."""

    def __init__(self, case: LongCase, folder: Path, dtype: str, prepare: Any = None) -> None:
        super().__init__()
        config = transformers.AutoConfig.from_pretrained(folder)
        self.generates = any(name.endswith("CausalLM") for name in config.architectures)
        kind = transformers.AutoModelForCausalLM if self.generates else transformers.AutoModel
        model = kind.from_pretrained(folder, dtype=getattr(torch, dtype))
        self.model = model.get_encoder() if config.is_encoder_decoder else model
        if prepare:
            prepare(self.model)
        self.inputs, self.cache = _inputs(case, model), None
        if case.decodes:
            self.cache = self.model(*self.inputs, logits_to_keep=1).past_key_values
            self.inputs = (self.inputs[0][:, :1],)

    def bound(self) -> Callable[[], Tensor]:
        return partial(self, *self.inputs)

    def forward(self, x: Tensor, mask: Tensor | None = None) -> Any:
        if self.cache is not None:
            logits = self.model(x, past_key_values=self.cache).logits
            self.cache.crop(-1)
            return logits
        if self.generates:
            return self.model(x, logits_to_keep=1).logits
        return self.model(x)[0] if mask is None else self.model(x, attention_mask=mask)[0]


def _inputs(case: LongCase, model: Any) -> tuple[Tensor, ...]:
    """Return random tokens, padded by up to a half, or else a smooth random picture or sound."""
    generator = torch.Generator().manual_seed(1)
    if model.main_input_name != "input_ids":
        coarse = torch.rand(*case.shape[:2], *[12] * (len(case.shape) - 2), generator=generator)
        mode = "linear" if len(case.shape) == 3 else "bilinear"
        smooth = nn.functional.interpolate(2 * coarse - 1, case.shape[2:], mode=mode)
        return (smooth.to(model.dtype),)
    tokens = torch.randint(1000, model.config.vocab_size, case.shape, generator=generator)
    batch, length = case.shape
    lengths = torch.linspace(length, length / 2, batch)[:, None]
    return (tokens,) if batch == 1 else (tokens, (torch.arange(length) < lengths).long())


def _openvino(model: _Model, threads: int) -> Callable[[], Any]:
    """It chooses its own precision, which is bfloat16 where the CPU has that."""
    if find_spec(OPENVINO) is None:
        raise ModuleNotFoundError(f"it is not installed: pip install {OPENVINO}")
    # Without this module, OpenVINO sends no usage statistics.
    sys.modules.setdefault("openvino_telemetry", None)  # type: ignore[arg-type]
    import openvino

    converted = openvino.convert_model(torch.export.export(model, model.inputs))
    compiled = openvino.compile_model(converted, "CPU", {"INFERENCE_NUM_THREADS": threads})
    arrays = [each.numpy() for each in model.inputs]
    return lambda: compiled(arrays, share_inputs=True, share_outputs=True)[0]
