"""Time GPT-2 in llama.cpp's Q8_0 and Q4_0, and write the seconds to a JSON file.

It needs `pip install gguf`, and llama.cpp's programs on the PATH, as conda-forge builds them.
"""

import json
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import gguf
import torch
import transformers

MODEL = "openai-community/gpt2"
PROMPT, DECODED = 128, 16


def convert(path: Path) -> None:
    """Write the weights alone, since timing needs no tokenizer."""
    model = transformers.AutoModel.from_pretrained(MODEL)
    config, writer = model.config, gguf.GGUFWriter(path, "gpt2")
    writer.add_block_count(config.n_layer)
    writer.add_context_length(config.n_positions)
    writer.add_embedding_length(config.n_embd)
    writer.add_feed_forward_length(4 * config.n_embd)
    writer.add_head_count(config.n_head)
    writer.add_layer_norm_eps(config.layer_norm_epsilon)
    writer.add_tokenizer_model("none")
    writer.add_vocab_size(config.vocab_size)
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.GPT2, config.n_layer)
    for name, weight in model.named_parameters():
        values = weight.T if weight.ndim == 2 and name.startswith("h.") else weight
        stored = names.get_name(f"transformer.{name}", try_suffixes=(".weight", ".bias"))
        writer.add_tensor(stored, values.detach().contiguous().numpy())
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def run(*command: object) -> str:
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True
    ).stdout


def measure(floats: Path, kind: str) -> dict[str, float]:
    rounded = floats.with_stem(kind)
    run("llama-quantize", floats, rounded, kind)
    options = "-p", PROMPT, "-n", DECODED, "-t", torch.get_num_threads(), "-r", 9, "-o", "json"
    prefill, decoding = json.loads(run("llama-bench", "-m", rounded, *options))
    return {
        f"1 x {PROMPT} tokens": median(prefill["samples_ns"]) / 1e9,
        "decoding": median(decoding["samples_ns"]) / 1e9 / DECODED,
        "bytes": rounded.stat().st_size,
    }


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        convert(floats := Path(folder, "floats.gguf"))
        found = {kind: measure(floats, kind) for kind in ("Q8_0", "Q4_0")}
    Path(sys.argv[1]).write_text(json.dumps(found))
