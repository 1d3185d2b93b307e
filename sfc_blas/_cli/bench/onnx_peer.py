"""ONNX Runtime as a peer: a graph of one product, whose constant weights MLAS packs on loading."""

import os
import platform
from collections.abc import Callable
from typing import Any

# Its builds report to Microsoft unless this is set before they load.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime
from onnx import NodeProto, ValueInfoProto, helper, numpy_helper

from .operands import Array, Types

OPERATORS = {
    "float32": "MatMul",
    **dict.fromkeys(("int8:int32", "uint8:int32", "uint8@int8:int32"), "MatMulInteger"),
}
LARGEST_WEIGHTS = 2**31 - 2**20  # in bytes: a model is one protobuf message
# Unless given, these are onnx's newest, which the runtime may not know yet.
OPSET, IR_VERSION = 13, 7
EXTENSIONS = "com.microsoft"  # the domain of its own operators


def serves(a: Array, b: Array, types: Types) -> bool:
    return str(types) in OPERATORS and a.ndim >= b.ndim == 2 and b.nbytes <= LARGEST_WEIGHTS


def bind(a: Array, b: Array, types: Types, threads: int) -> Callable[[], Array]:
    """The input and the output are bound beforehand, so a call copies and allocates nothing."""
    c = np.zeros((*a.shape[:-1], b.shape[1]), types.c)
    constants = {"b": b}
    if a.dtype == np.int8 and platform.machine() == "x86_64":
        # Its fast x86 kernels take unsigned inputs, so quantised models shift them by a zero point.
        a, constants["zero"] = a.view(np.uint8) ^ 128, np.array(128, np.uint8)
    name, nodes = "a", []
    if not a.flags.c_contiguous:  # Its tensors have no strides.
        name, a = "transposed", a.mT
        axes = [*range(a.ndim - 2), a.ndim - 1, a.ndim - 2]
        nodes.append(helper.make_node("Transpose", [name], ["a"], perm=axes))
    nodes.append(helper.make_node(OPERATORS[str(types)], ["a", *constants], ["c"]))
    return _bound(nodes, constants, name, a, c, threads)


def bind_quantized(
    a: Array, integers: Array, scales: Array, bits: int, level: int, threads: int
) -> Callable[[], Array]:
    """The unsigned integers have their zero point in the middle, which is the peer's default."""
    (depth, columns), groups = integers.shape, len(scales)
    lines = integers.T.reshape(columns, groups, -1)
    if bits == 4:
        lines = lines[..., ::2] | lines[..., 1::2] << 4
    sizes: dict[str, Any] = {"K": depth, "N": columns, "bits": bits, "block_size": depth // groups}
    node = helper.make_node(
        "MatMulNBits", ["a", "b", "scales"], ["c"], domain=EXTENSIONS, accuracy_level=level, **sizes
    )
    c = np.zeros((len(a), columns), np.float32)
    return _bound([node], {"b": lines, "scales": scales.T.ravel()}, "a", a, c, threads)


def _bound(
    nodes: list[NodeProto], constants: dict[str, Array], name: str, a: Array, c: Array, threads: int
) -> Callable[[], Array]:
    """Return a call that runs the graph from `a`, which has this name in it, into `c`."""
    weights = [numpy_helper.from_array(value, key) for key, value in constants.items()]
    graph = helper.make_graph(nodes, "product", [_info(name, a)], [_info("c", c)], weights)
    opsets = [helper.make_opsetid("", OPSET), helper.make_opsetid(EXTENSIONS, 1)]
    model = helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    session = onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )
    binding = session.io_binding()
    binding.bind_cpu_input(name, a)
    binding.bind_output("c", "cpu", 0, c.dtype.type, c.shape, c.ctypes.data)

    def call() -> Array:
        session.run_with_iobinding(binding)
        return c

    return call


def _info(name: str, x: Array) -> ValueInfoProto:
    return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
