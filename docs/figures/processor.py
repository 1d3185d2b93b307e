"""Names the CPU as a reader knows it. Virtual machines hide that name, but not the numbers."""

import re
from pathlib import Path

import sfc_blas as sb

# Each feature and its usual name, best first.
BFLOAT16 = {"amx_bf16": "AMX", "avx512_bf16": "AVX512-BF16", "neon_bf16": "BFMMLA"}
VECTORS = {"avx512": "AVX-512", "avx2": "AVX2", "neon": "NEON"}
INTEL_MODELS = {
    "85": "Skylake",
    "106": "Ice Lake",
    "143": "Sapphire Rapids",
    "207": "Emerald Rapids",
    "173": "Granite Rapids",
}
ARM_PARTS = {"0xd0c": "N1", "0xd49": "N2", "0xd40": "V1", "0xd4f": "V2"}
COUNTS = {1: "one", 2: "two", 4: "four", 8: "eight"}


def has_bfloat16() -> bool:
    return not BFLOAT16.keys().isdisjoint(sb.info()["cpu"]["features"])


def description() -> str:
    """Return, for example, "two Zen 3 cores, with AVX2"."""
    info = sb.info()
    threads, features = info["threads"], info["cpu"]["features"]
    name = _core_name(features) or info["cpu"]["name"]
    cores = f"{COUNTS.get(threads, threads)} {name} core{'' if threads == 1 else 's'}"
    best = next((x for feature, x in (BFLOAT16 | VECTORS).items() if feature in features), None)
    return f"{cores}, with {best}" if best else cores


def _cpuinfo() -> str:
    return Path("/proc/cpuinfo").read_text()


def _core_name(features: list[str]) -> str | None:
    fields = dict(re.findall(r"^(.+?)\s*: (.*)$", _cpuinfo(), re.M))
    match fields.get("vendor_id"), fields.get("cpu family"):
        case "AuthenticAMD", "25":
            return "Zen 4" if "avx512" in features else "Zen 3"
        case "AuthenticAMD", "26":
            return "Zen 5"
        case "GenuineIntel", "6":
            return INTEL_MODELS.get(fields["model"])
    part = ARM_PARTS.get(fields.get("CPU part"))
    return part and f"Neoverse {part}"
