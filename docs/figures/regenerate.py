"""Measure the tables and charts of the manual on this machine, and write them into its pages.

    python docs/figures/regenerate.py [SECTION]...

All sections take about 40 minutes on two cores. Each command's JSON is kept in build/figures, so
naming some sections measures only those, and takes the rest from the last run. The section
`trained` downloads five models, and needs what llama_cpp.py names.
"""

import json
import re
import subprocess
import sys
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, NamedTuple

from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "build" / "figures"
RANDOM_SEED = 977
LINALG_SEED = 58
LEVEL = 1.15  # The chart shows a ratio within this factor of 1 as a draw.

Row = dict[str, object]


class Headline(NamedTuple):
    what: str
    speed: float
    baseline: str


class Section:
    """Runs the commands of one block of the manual, and collects its text."""

    def __init__(self, name: str, is_wanted: bool) -> None:
        self.name, self.is_wanted = name, is_wanted
        self.paragraphs: list[str] = []
        self.headlines: list[Headline] = []
        self._runs = 0

    def run(self, *command: str) -> Any:
        """Return the JSON that a Python command writes to the file named after it."""
        self._runs += 1
        file = RESULTS / f"{self.name}-{self._runs}.json"
        if self.is_wanted or not file.exists():
            subprocess.run([sys.executable, *command, str(file)], cwd=ROOT / "docs", check=True)
        return json.loads(file.read_text())

    def bench(self, arguments: str) -> Any:
        self.paragraphs.append(f"`sfc-blas bench {arguments}`")
        return self.run("-m", "sfc_blas", "bench", *arguments.split(), "--json")

    def table(self, rows: Iterable[Row]) -> None:
        rows = list(rows)
        lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
        self.paragraphs.append("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))

    def headline(self, what: str, speed: float, baseline: str) -> None:
        self.headlines.append(Headline(what, speed, baseline))


def times(ratio: float) -> str:
    return f"{ratio:.{0 if ratio >= 10 else 2}f}x"


def mebibytes(size: float) -> str:
    return f"{size / 2**20:.0f} MiB"


def speedup(ours: list[float], theirs: list[float]) -> float:
    return median(other / own for own, other in zip(ours, theirs, strict=True))


def comparison(group: Any, contender: str = "sfc_blas") -> Any:
    return group["summary"][contender]["to_fastest_peer"]


def suite_row(group: Any, mean: str, contender: str = "sfc_blas") -> Row:
    to_peer = comparison(group, contender)
    return {
        "Suite": f"`{group['suite']}`",
        "Dtype": group["dtype"],
        {"whm": "Ratio (WHM)", "geometric_mean": "Ratio (geometric mean)"}[mean]: times(
            to_peer[mean]
        ),
        "Worst": times(to_peer["worst"]),
        "Worst shape": to_peer["worst_shape"],
    }


def dense_row(group: Any) -> Row:
    summary = group["summary"]["sfc_blas"]
    rates = {
        "GFLOP/s": f"{summary['gflops']:.0f}",
        "Of the peak": f"{summary['share_of_peak']:.0%}",
    }
    return suite_row(group, "whm") | rates


def random(section: Section) -> None:
    summaries = section.bench(f"--suite random --seed {RANDOM_SEED}")["random"]["summary"]
    section.table(
        {
            "Dtype": name.replace("numpy", "NumPy"),
            "Geometric mean": times(each["geometric_mean"]),
            "Share under 0.95x": f"{each['share_losing']:.1%}",
            "Worst": times(each["worst"]),
        }
        for name, each in summaries.items()
    )
    section.headline(
        "Random shapes, layouts and types", summaries["all"]["geometric_mean"], "NumPy"
    )


def crowded(section: Section) -> None:
    section.table(
        {"Workload": f"`{name}`", "To NumPy on one thread": times(each["speed"])}
        | {
            "To NumPy": times(
                speedup(*(each["steps_per_second"][x] for x in ("numpy", "sfc_blas")))
            )
        }
        for name, each in section.bench("--suite crowded --rounds 3")["crowded"].items()
    )


def reproducible(section: Section) -> None:
    costs = section.run("figures/reproducible.py")
    section.table(
        {
            "Rows of A": rows,
            "Geometric mean": times(geometric_mean(each)),
            "Worst": times(max(each)),
        }
        for rows, each in costs.items()
    )


def dense(section: Section) -> None:
    groups = section.bench("--suite paper-quick odd --dtype f32 f64 --peers numpy,torch --rounds 3")
    section.table(map(dense_row, groups["groups"]))
    for group in groups["groups"][:2]:
        what = f"{group['dtype']}, 512 to 2048 a side"
        section.headline(what, comparison(group)["whm"], "the faster of NumPy and PyTorch")


def paper(section: Section) -> None:
    found = section.bench("--suite paper --peers numpy --rounds 3 --plot images/paper-suite.png")
    section.table(map(dense_row, found["groups"]))


def strassen(section: Section) -> None:
    (group,) = section.bench("2048 4096 8192 --strassen --peers numpy --rounds 2")["groups"]
    columns = {"Default": "sfc_blas", "`strassen=1`": "strassen-1", "`strassen=2`": "strassen-2"}
    section.table(
        {"Shape": result["shape"]}
        | {title: times(result["contenders"][name]["ratio"]) for title, name in columns.items()}
        for result in group["results"]
    )


def kernels(section: Section) -> None:
    import sfc_blas as sb

    for dtypes, peer in (["float32", "float64"], "numpy"), (["bfloat16"], "torch"):
        names = sb.kernels(dtypes[-1])
        options = f"--kernel {' '.join(names)} --dtype {' '.join(dtypes)} --rounds 3"
        groups = section.bench(f"512 1024 1009x997x1013 {options} --peers {peer}")["groups"]
        section.table(
            {"Kernel": f"`{name}`"}
            | {
                f"{each['dtype']}, to {peer}": times(comparison(each, name)["whm"])
                for each in groups
            }
            for name in names
        )


def shapes(section: Section) -> None:
    options = "--dtype f32 f64 c64 c128 --peers numpy --rounds 3"
    groups = section.bench(f"--suite skinny small stacks vector {options}")["groups"]
    section.table(suite_row(group, "geometric_mean") for group in groups)
    for suite, what in ("skinny", "Thin products"), ("stacks", "Stacks of small matrices"):
        means = [comparison(group)["geometric_mean"] for group in groups if group["suite"] == suite]
        section.headline(what, geometric_mean(means), "NumPy")


def weights(section: Section) -> None:
    options = "--prepacked --dtype f32 int8 --peers onnxruntime --rounds 3"
    groups = section.bench(f"--suite weights {options}")["groups"]
    section.table(suite_row(group, "geometric_mean", "sfc_blas+prepacked") for group in groups)
    for group, name in zip(groups, ("float32", "int8"), strict=True):
        mean = comparison(group, "sfc_blas+prepacked")["geometric_mean"]
        section.headline(f"Packed {name} weights", mean, "ONNX Runtime")


def quantized(section: Section) -> None:
    results = section.bench("--suite quantized --rounds 7")["quantized"]["results"]
    rows = []
    for kind in "int8", "int4":
        *near, far = (each for each in results if each["quantize"] == kind)
        to_peer = [each["to_peer"] for each in near]
        mean = geometric_mean(to_peer)
        most_rows = [each["to_float32"] for each in near if each["problem"].startswith("512x")]
        rows.append(
            {
                "Weights": kind,
                "To `MatMulNBits`": f"{times(mean)} (worst {times(min(to_peer))})",
                "512 rows, to our float32": times(geometric_mean(most_rows)),
                "One row from memory, to our float32": times(far["to_float32"]),
            }
        )
        section.headline(f"Quantised {kind} weights", mean, "ONNX Runtime")
    section.table(rows)


def trained(section: Section) -> None:
    runs = {
        x["model"].partition("/")[2]: x
        for x in section.bench("llm --suite trained --rounds 5")["runs"]
    }
    forms = {"sfc_blas": "Our float32", "quantize_dynamic": "`quantize_dynamic`"}
    forms |= {"int8": "Our int8", "int4": "Our int4"}
    timed = {
        f"{name}, {x}": each for name, run in runs.items() for x, each in run["seconds"].items()
    }
    leads = {
        name: min(speedup(each["int8"], each[x]) for x in ("stock", "quantize_dynamic"))
        for name, each in timed.items()
    }
    section.table(
        {"Speed over stock": name}
        | {title: times(speedup(each[form], each["stock"])) for form, title in forms.items()}
        | {"Our int8, to the faster peer": times(leads[name])}
        for name, each in timed.items()
    )
    del forms["sfc_blas"]
    measures: dict[str, tuple[str, Callable[[float], str]]] = {
        "cosine": ("cosine", "{:.4f}".format),
        "perplexity": ("perplexity", "{:.2f}".format),
        "resident_bytes": ("memory", mebibytes),
    }
    section.table(
        {"Quality and memory": f"{name}, {measure}"}
        | {title: text(run[key][form]) for form, title in ({"stock": "Stock"} | forms).items()}
        for key, (measure, text) in measures.items()
        for name, run in runs.items()
        if run[key]
    )
    section.headline(
        "Trained models in int8",
        geometric_mean(leads.values()),
        "the faster of stock PyTorch and quantize_dynamic",
    )
    section.paragraphs.append(
        "`python docs/figures/llama_cpp.py` times GPT-2 in a process of its own:"
    )
    peer = section.run("figures/llama_cpp.py")
    section.table(
        {"GPT-2": name}
        | {f"Our {kind}": f"{median(each[kind]) * 1e3:.1f} ms" for kind in ("int8", "int4")}
        | {f"llama.cpp's {kind}": f"{found[name] * 1e3:.1f} ms" for kind, found in peer.items()}
        for name, each in runs["gpt2"]["seconds"].items()
    )


def types(section: Section) -> None:
    dtypes = "bf16 f16 float8_e4m3fn c64 c128 int32 int64"
    options = f"--dtype {dtypes} --full-range --peers numpy,torch --rounds 3"
    groups = section.bench(f"512 1009x997x1013 {options}")["groups"]
    section.table(
        {
            "Dtype": group["dtype"],
            "GFLOP/s": f"{group['summary']['sfc_blas']['gflops']:.0f}",
            "To our float32": times(group["summary"]["sfc_blas"]["to_float32"]["whm"]),
            "To the faster peer (WHM)": times(comparison(group)["whm"]),
        }
        for group in groups
    )
    section.headline("float16", comparison(groups[1])["whm"], "the faster of NumPy and PyTorch")


def _routine_rows(found: Any) -> list[Row]:
    """Single matrices beside stacks, for each routine and dtype, and for all."""
    summary, rows = found["summary"], []
    for name in (key.partition(": ")[2] for key in summary if key.startswith("single")):
        row: Row = {"Problems": name if name == "all" or name[-1].isdigit() else f"`{name}`"}
        for kind, title in ("single", "Single matrices"), ("stacks", "Stacks"):
            if each := summary.get(f"{kind}: {name}"):
                row[title] = f"{times(each['geometric_mean'])} (worst {times(each['worst'])})"
        rows.append(row)
    return rows


def linalg(section: Section) -> None:
    found = section.bench(f"--suite linalg --seed {LINALG_SEED} --rounds 3")["linalg"]
    section.table(_routine_rows(found))
    shares = [each["share_of_product"] for each in found["results"] if each["share_of_product"]]
    section.paragraphs.append(
        f"From 2000 a side, they run at {min(shares):.0%} to {max(shares):.0%} of the rate of our"
        f" own product, with a median of {median(shares):.0%}."
    )
    for kind, what in ("single", "Solves and factorisations"), ("stacks", "Stacks of small solves"):
        mean = found["summary"][f"{kind}: all"]["geometric_mean"]
        section.headline(what, mean, "the fastest of NumPy, SciPy and PyTorch")


def doubts(section: Section) -> None:
    found = section.run("figures/doubts.py")
    by_side = found["single"]
    section.table(
        {"Matrix": name} | {f"{n} x {n}": times(each[name]) for n, each in by_side.items()}
        for name in next(iter(by_side.values()))
    )
    section.paragraphs.append(
        f"`det` of 20,000 matrices of 3 x 3 runs at {times(found['stacks']['all NaN'])} if nine in"
        f" ten are all NaN, and at {times(found['stacks']['one NaN'])} if those have one NaN each."
    )


def level3(section: Section) -> None:
    options = f"--seed {LINALG_SEED} --dtype f64 f32 c128 --peers scipy --rounds 3"
    found = section.bench(f"--suite level3 {options}")["level3"]
    section.table(_routine_rows(found))
    section.headline(
        "The rest of level-3 BLAS", found["summary"]["single: all"]["geometric_mean"], "SciPy"
    )


def _gains(section: Section, arguments: str) -> dict[str, float]:
    return {
        name: speedup(each["installed_seconds"], each["numpy_seconds"])
        for name, each in section.bench(arguments)["programs"].items()
    }


def programs(section: Section) -> None:
    from sfc_blas._cli.bench.programs import APPLICATIONS

    gains = _gains(section, "apps")
    rows = [{"Program": name, "Speed": times(gains[name])} for name in APPLICATIONS]
    rows += [
        {"Program": f"`{name}`", "Speed": times(x)} for name, x in gains.items() if "4x4" in name
    ]
    for library in "NumPy", "SciPy":
        loops = [x for name, x in gains.items() if name.startswith(f"@ with {library.lower()} ")]
        span = f"{times(min(loops))} to {times(max(loops))}"
        rows.append({"Program": f"{len(loops)} loops of `@` and {library}'s LAPACK", "Speed": span})
    section.table(rows)
    middle = median(gains[name] for name in APPLICATIONS)
    section.headline(f"The median of {len(APPLICATIONS)} whole programs", middle, "NumPy")


def einsum(section: Section) -> None:
    gains = {k: x for k, x in _gains(section, "apps --only einsum").items() if "4x4" not in k}
    section.table(
        {"Subscripts": f"`{name.split()[1]}`", "Dtype": name.split()[2], "Speed": times(gain)}
        for name, gain in gains.items()
    )
    section.headline("np.einsum", geometric_mean(gains.values()), "NumPy without optimize")


def models(section: Section) -> None:
    runs = section.bench("llm --model all --dtype f32 --prompt 8,64,512 --batch 1 --seconds 100")
    rows, prefills = [], []
    for run in runs["runs"]:
        gains = {
            row["prompt"]: speedup(row["seconds"]["sfc_blas"], row["seconds"]["stock"])
            for row in run["rows"]
        }
        memory = run["resident_bytes"]
        prefills += [gain for prompt, gain in gains.items() if prompt]
        rows.append(
            {"Model": run["model"], "Layers": run["layers"]}
            | {f"{prompt} tokens": times(gains[prompt]) for prompt in (8, 64, 512)}
            | {"Decoding": times(gains[None]) if None in gains else ""}
            | {"Memory, to stock": times(memory["sfc_blas"] / memory["stock"])}
        )
    section.table(rows)
    section.headline("Language models' prefill", geometric_mean(prefills), "stock PyTorch")


def modules(section: Section) -> None:
    gains = section.run("figures/torch_modules.py")
    section.table(
        {"Module and input": name, "Speed over stock": times(x)} for name, x in gains.items()
    )


def dask(section: Section) -> None:
    section.table(
        {
            "Scheduler": scheduler,
            "Speed": times(speedup(*(each["seconds"] for each in both.values()))),
        }
        | {
            f"{title}, ours and Dask's": " and ".join(
                mebibytes(median(each[key])) for each in both.values()
            )
            for title, key in (
                ("Peak memory", "peak_bytes"),
                ("Moved between workers", "moved_bytes"),
            )
        }
        for scheduler, both in section.bench("dask")["schedulers"].items()
    )


def resources(section: Section) -> None:
    found = section.bench("2048 --scaling --peers none --rounds 9")
    section.table(
        {
            "Threads": each["settings"]["threads"],
            "GFLOP/s": f"{each['groups'][0]['summary']['sfc_blas']['gflops']:.0f}",
        }
        for each in [found, *found["scaling"]]
    )
    section.paragraphs.append("This is the peak scratch of a square product, from `sb.stats()`:")
    section.table(
        {"Size": size}
        | {
            dtype: mebibytes(section.run("figures/scratch.py", str(size), dtype))
            for dtype in ("float32", "bfloat16")
        }
        for size in (2048, 6480)
    )


def machine(section: Section) -> None:
    found = section.run("-m", "sfc_blas", "bench", "8", "--rounds", "1", "--json")
    info, peers = found["sfc_blas"], ("numpy", "scipy", "torch", "onnxruntime", "transformers")
    section.paragraphs.append(
        f"All figures are from {info['threads']} threads of an {processor()}, with the"
        f" `{info['kernels']['float32']}` kernel. The peers are"
        f" {', '.join(f'{name} {version(name)}' for name in peers)}."
    )


def processor() -> str:
    """Virtual machines hide the model's name, so its family and model numbers follow."""
    fields = dict(re.findall(r"^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.M))
    if "model name" not in fields:
        return f"Arm CPU (part {fields['CPU part']})"
    return f"{fields['model name']} (family {fields['cpu family']}, model {fields['model']})"


SECTIONS: list[Callable[[Section], None]] = [
    machine, random, dense, paper, strassen, kernels, shapes, weights, quantized, trained,
    types, linalg, doubts, level3, programs, einsum, models, modules, dask, crowded,
    reproducible, resources,
]  # fmt: skip


def draw(headlines: list[Headline]) -> None:
    figure = Figure(figsize=(8, 0.6 + 0.27 * len(headlines)), dpi=110, layout="constrained")
    axes = figure.add_subplot()
    speeds = [each.speed for each in headlines]
    colours = ["C0" if x > LEVEL else "C3" if x < 1 / LEVEL else "C7" for x in speeds]
    labels = [f"{each.what}, over {each.baseline}" for each in headlines]
    bars = axes.barh(labels, [speed - 1 for speed in speeds], left=1, color=colours)
    axes.bar_label(bars, list(map(times, speeds)), padding=3, fontsize="small")
    axes.set(xscale="log", xlim=(min(speeds) / 1.8, max(speeds) * 1.6))
    axes.set_xticks([1, 2, 4, 8], ["level", "2x", "4x", "8x"])
    axes.minorticks_off()
    axes.tick_params(labelsize="small")
    axes.axvline(1, color="black", linewidth=1)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "images" / "speed.png")


def write(page: Path, section: Section) -> None:
    start = f"<!-- figures: {section.name} -->\n"
    before, found, rest = page.read_text().partition(start)
    if not found:
        sys.exit(f"{page} has no {start}")
    body = "\n\n".join(section.paragraphs)
    page.write_text(f"{before}{start}{body}\n{rest[rest.index('<!-- end -->') :]}")


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - {measure.__name__ for measure in SECTIONS}:
        sys.exit(f"unknown sections: {', '.join(sorted(unknown))}")
    RESULTS.mkdir(parents=True, exist_ok=True)
    headlines = []
    for measure in SECTIONS:
        section = Section(measure.__name__, not wanted or measure.__name__ in wanted)
        measure(section)
        write(ROOT / "docs" / "performance.md", section)
        headlines += section.headlines
    headlines.sort(key=lambda each: -each.speed)
    draw(headlines)
    summary = Section("headline", False)
    summary.table({"Work": what, "Speed": times(x), "Over": peer} for what, x, peer in headlines)
    summary.paragraphs.append(f"They are from an {processor()}.")
    write(ROOT / "README.md", summary)


if __name__ == "__main__":
    main(sys.argv[1:])
