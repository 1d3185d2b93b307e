"""The models of `bench llm`: real ones' shapes for random weights, and trained ones."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Architecture(NamedTuple):
    """`sizes` gives the configuration's fields for a width, which is a multiple of 64."""

    origin: str
    model_class: str
    width: int
    layers: int
    sizes: Callable[[int], dict[str, Any]]


def _layer(width: int, heads: int, mlp: int) -> dict[str, Any]:
    return {"hidden_size": width, "num_attention_heads": heads, "intermediate_size": mlp}


def _decoder(width: int, heads: int, kv_heads: int, mlp: int, vocabulary: int) -> dict[str, Any]:
    return _layer(width, heads, mlp) | {
        "num_key_value_heads": kv_heads,
        "vocab_size": vocabulary,
        "max_position_embeddings": 8192,
    }


ARCHITECTURES = {
    "llama": Architecture(
        "Llama-3-8B, with the vocabulary cut to 1536", "LlamaForCausalLM", 4096, 32,
        lambda width: _decoder(width, 32, 8, width * 7 // 2, 1536),
    ),
    "gpt2": Architecture(
        "GPT-2", "GPT2LMHeadModel", 768, 12,
        lambda width: {"n_embd": width, "n_head": width // 64},
    ),
    "bert": Architecture(
        "BERT-base", "BertModel", 768, 12,
        lambda width: _layer(width, width // 64, 4 * width),
    ),
    "qwen2": Architecture(
        "Qwen2-0.5B", "Qwen2ForCausalLM", 896, 24,
        lambda width: _decoder(width, width // 64, 2 - width // 64 % 2, width * 38 // 7, 151936)
        | {"tie_word_embeddings": True},
    ),
    "mixtral": Architecture(
        "Mixtral-8x7B, at a quarter of its widths", "MixtralForCausalLM", 1024, 32,
        lambda width: _decoder(width, 8, 2, width * 7 // 2, 32000),
    ),
    "t5": Architecture(
        "T5-small", "T5ForConditionalGeneration", 512, 6,
        lambda width: {"d_model": width, "num_heads": width // 64, "d_ff": 4 * width},
    ),
}  # fmt: skip

# Each model's name on the hub, and its batches and prompt lengths. None stands for decoding.
TRAINED_MODELS: dict[str, list[tuple[int, int | None]]] = {
    "sentence-transformers/all-MiniLM-L6-v2": [(1, 8), (16, 24)],
    "google-bert/bert-base-uncased": [(1, 512)],
    "openai-community/gpt2": [(1, 128), (1, None)],
    "google/flan-t5-small": [(1, 128), (1, None)],
    "google/vit-base-patch16-224": [(1, 197)],
}


class LongCase(NamedTuple):
    label: str
    model: str  # its name on the hub
    shape: tuple[int, ...]  # of its input
    decodes: bool = False  # whether what is timed is one more token after that

    def __str__(self) -> str:
        return self.label


_SMOL_LM = "HuggingFaceTB/SmolLM2-135M-Instruct"
LONG_CASES = (
    LongCase("SmolLM2-135M, a prompt of 2048 tokens", _SMOL_LM, (1, 2048)),
    LongCase("SmolLM2-135M, one token after it", _SMOL_LM, (1, 2048), decodes=True),
    LongCase(
        "all-MiniLM-L6-v2, 16 x 256 tokens", "sentence-transformers/all-MiniLM-L6-v2", (16, 256)
    ),
    LongCase("whisper-tiny's encoder", "openai/whisper-tiny", (1, 80, 3000)),
    LongCase("vit-base-patch16-224", "google/vit-base-patch16-224", (1, 3, 224, 224)),
)
