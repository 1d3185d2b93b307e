"""The manual's recipes for weights that other tools have rounded, run as they are printed."""

import re
from pathlib import Path

import numpy as np
import pytest

import sfc_blas as sb

PAGE = (Path(__file__).parents[2] / "docs" / "quantization.md").read_text()
RECIPES = {"np": np, "sb": sb}
exec("\n".join(re.findall(r"^```python\n(def .*?)^```", PAGE, re.M | re.S)), RECIPES)


@pytest.mark.parametrize("bits", [8, 4])
@pytest.mark.parametrize("shape", [(128, 4096), (70, 96)])  # In the first, N equals K / 32.
def test_gguf(bits, shape, tmp_path):
    gguf = pytest.importorskip("gguf")
    kind = gguf.GGMLQuantizationType[f"Q{bits}_0"]
    weight = np.random.default_rng(0).standard_normal(shape, np.float32)
    writer = gguf.GGUFWriter(tmp_path / "model.gguf", "llama")
    writer.add_tensor("weight", gguf.quantize(weight, kind), raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    (tensor,) = gguf.GGUFReader(tmp_path / "model.gguf").tensors
    packed = RECIPES["from_gguf"](tensor.data, bits)
    np.testing.assert_array_equal(packed, gguf.dequantize(tensor.data, kind).T)


def words_of(values, less=0):
    """Pack each eight values along the last axis, the first into the lowest bits."""
    words = (values.reshape(len(values), -1, 8) << np.arange(0, 32, 4)).sum(-1) - less
    return words.astype(np.uint32).view(np.int32)


@pytest.mark.parametrize("version", [1, 2])
def test_gptq(version):
    rng = np.random.default_rng(0)
    q, zeros = rng.integers(16, size=(256, 24)), rng.integers(16, size=(2, 24))
    zeros[0, :4] = 9, 6, 0, 8
    scales = rng.random((2, 24)).astype(np.float16)
    qzeros = words_of(zeros, 0x11111111 if version == 1 else 0)
    packed = RECIPES["from_gptq"](words_of(q.T).T, qzeros, scales, 128, version)
    expected = np.repeat(scales.astype(np.float32), 128, 0) * (q - np.repeat(zeros, 128, 0))
    np.testing.assert_array_equal(packed, expected)
