"""Time a step of LoRA on a quantised base beside one on the stock base: adapters.py FILE."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from peft import LoraConfig, get_peft_model
from script import run
from transformers import AutoModelForCausalLM

from sfc_blas._cli.bench.harness import OURS, STOCK, Contender, Suite
from sfc_blas._cli.bench.stopwatch import repeated
from sfc_blas.torch import accelerate

LAYERS = 8


class Step(NamedTuple):
    precision: str
    tokens: int

    def __str__(self) -> str:
        return f"{self.precision}, {self.tokens} tokens"


def train(model: Any, step: Step) -> float:
    tokens = torch.arange(1000, 1000 + step.tokens)[None]
    with torch.autocast("cpu", enabled=step.precision == "autocast"):
        loss = model(tokens, labels=tokens, use_cache=False).loss
    loss.backward()
    return float(loss.detach())


def with_adapters(step: Step, quantize: Any) -> Any:
    dtype = torch.bfloat16 if step.precision == "bfloat16" else torch.float32
    model = AutoModelForCausalLM.from_pretrained("HuggingFaceTB/SmolLM2-135M-Instruct", dtype=dtype)
    del model.model.layers[LAYERS:]
    base = accelerate(model, quantize) if quantize else model
    return get_peft_model(base, LoraConfig(target_modules=["q_proj", "v_proj"])).train()


class AdapterSuite(Suite[Step]):
    name, tolerance = "adapters", 0.02  # of the loss
    cases = tuple(Step(x, n) for x in ("float32", "bfloat16", "autocast") for n in (16, 128, 512))

    def contenders(self, step: Step) -> Iterator[Contender]:
        ours, stock = (partial(train, with_adapters(step, x), step) for x in ("int8", None))
        expected = stock()
        yield Contender(OURS, "ours", repeated(ours), lambda loss: abs(loss / expected - 1))
        yield Contender(STOCK, "peer", repeated(stock))


run(AdapterSuite, rounds=7)
