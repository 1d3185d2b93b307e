"""Time small PyTorch modules beside their stock copies: torch_modules.py FILE."""

import copy
from collections.abc import Iterator
from functools import partial

import torch
from huggingface_hub import hf_hub_download
from script import run
from torch import nn
from transformers import AutoModel

from sfc_blas._cli.bench.harness import OURS, STOCK, Contender, Suite
from sfc_blas._cli.bench.onnx_peer import onnxruntime
from sfc_blas._cli.bench.reference import distance_from
from sfc_blas._cli.bench.stopwatch import repeated
from sfc_blas.torch import accelerate

TRAINED = "The trained all-MiniLM-L6-v2, 8 tokens"
# Each is a way to build the module, and the shape of its input.
LAYERS = {
    f"`nn.Linear` of width {n}, {rows} x {n}": (partial(nn.Linear, n, n), (rows, n))
    for n in (256, 384, 768)
    for rows in (1, 64)
} | {
    f"`nn.TransformerEncoderLayer` of width 512, {tokens} tokens": (
        partial(nn.TransformerEncoderLayer, 512, 8, batch_first=True),
        (1, tokens, 512),
    )
    for tokens in (8, 512)
}


class ModuleSuite(Suite[str]):
    name, cases, tolerance = "modules", (*LAYERS, TRAINED), 1e-3

    def contenders(self, label: str) -> Iterator[Contender]:
        if label == TRAINED:
            yield from short_query()
            return
        build, shape = LAYERS[label]
        stock, x = build().eval(), torch.rand(shape)
        ours, error = accelerate(copy.deepcopy(stock)), distance_from(stock(x))
        yield Contender(OURS, "ours", repeated(partial(ours, x)), error)
        yield Contender(STOCK, "peer", repeated(partial(stock, x)), error)


def short_query() -> Iterator[Contender]:
    stock = AutoModel.from_pretrained("sentence-transformers/all-MiniLM-L6-v2")
    eager = accelerate(copy.deepcopy(stock))
    file = hf_hub_download("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx")
    tokens = torch.arange(1000, 1008)[None]
    inputs = {"input_ids": tokens, "attention_mask": tokens * 0 + 1, "token_type_ids": tokens * 0}
    distance = distance_from(stock(**inputs)[0])
    for name, model in ("accelerated", eager), ("accelerated and compiled", torch.compile(eager)):
        model(**inputs)  # This compiles.
        turn = repeated(partial(model, **inputs))
        yield Contender(name, "ours", turn, lambda output: distance(output[0]), rivals=[STOCK])
    session, arrays = onnxruntime.InferenceSession(file), {k: x.numpy() for k, x in inputs.items()}
    yield Contender("in ONNX Runtime", "peer", repeated(partial(session.run, None, arrays)))
    yield Contender(STOCK, "peer", repeated(partial(stock, **inputs)))


with torch.no_grad():
    run(ModuleSuite, rounds=9)
