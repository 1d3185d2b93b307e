"""A function for each generated block of performance.md, which picks figures from the harness."""

from importlib.metadata import version
from statistics import geometric_mean, median
from typing import Any

import processor
from section import Row, Section, times

import sfc_blas as sb
from sfc_blas._cli.bench.harness import OURS, STOCK
from sfc_blas._cli.bench.programs import APPLICATIONS, EINSUMS
from sfc_blas._cli.bench.report import mebibytes

RANDOM_SEED, LINALG_SEED = 977, 58


def summaries(suite: Any, name: str = OURS, other: str = "peer") -> Any:
    """Return the summary of each group of cases."""
    return suite["summary"][name][other]


def overall(suite: Any, name: str = OURS, other: str = "peer") -> Any:
    return summaries(suite, name, other)["all"]


def ratios(suite: Any, name: str = OURS, other: str | None = None) -> dict[str, float]:
    """Return, for each case, one contender's speed over another's or else its fastest rival's."""
    entries = {
        x["case"]: x["contenders"][name] for x in suite["results"] if name in x["contenders"]
    }
    return {case: x["ratios"][other] if other else x["ratio"] for case, x in entries.items()}


def ratio_rows(title: str, columns: dict[str, dict[str, float]], label: str = "{}") -> list[Row]:
    return [
        {title: label.format(case)} | {name: times(each[case]) for name, each in columns.items()}
        for case in next(iter(columns.values()))
    ]


def mean_and_worst(summary: Any) -> str:
    return f"{times(summary['geometric_mean'])} (worst {times(summary['worst'])})"


def suite_row(suite: Any, name: str = OURS, mean: str = "geometric_mean") -> Row:
    summary, title = overall(suite, name), "WHM" if mean == "whm" else "geometric mean"
    return {
        "Suite": f"`{suite['name']}`",
        "Dtype": suite["dtype"],
        f"Ratio ({title})": times(summary[mean]),
        "Worst": times(summary["worst"]),
        "Worst shape": summary["worst_case"],
    }


def gflops(suite: Any) -> Row:
    return {"GFLOP/s": f"{suite['throughput'][OURS]['gflops']:.0f}"}


def dense_row(suite: Any) -> Row:
    share = suite["throughput"][OURS]["share_of_peak"]
    return suite_row(suite, mean="whm") | gflops(suite) | {"Of the peak": f"{share:.0%}"}


def kernel_table(section: Section, dtypes: list[str], peer: str, names: list[str]) -> None:
    options = f"--kernel {' '.join(names)} --dtype {' '.join(dtypes)} --rounds 3"
    suites = section.bench(f"512 1024 1009x997x1013 {options} --peers {peer}")
    columns = {
        f"{suite['dtype']}, to {peer}": {name: overall(suite, name)["whm"] for name in names}
        for suite in suites
    }
    section.table(ratio_rows("Kernel", columns, "`{}`"))


def type_table(section: Section, dtypes: str) -> list[Any]:
    suites = section.bench(f"512 1009x997x1013 --dtype {dtypes} --peers numpy,torch --rounds 3")
    section.table(
        {"Dtype": suite["dtype"]}
        | gflops(suite)
        | {"To our float32": times(overall(suite, other="our-float32")["whm"])}
        | {"To the faster peer (WHM)": times(overall(suite)["whm"])}
        for suite in suites
    )
    return suites


def routine_table(section: Section, arguments: str) -> Any:
    """Single matrices beside stacks, for each routine and dtype, and for all."""
    (suite,) = section.bench(arguments)
    rows: dict[str, Row] = {}
    for group, summary in summaries(suite).items():
        kind, name = group.split(": ")
        label = name if name == "all" or name[-1].isdigit() else f"`{name}`"
        row = rows.setdefault(name, {"Problems": label})
        row["Stacks" if kind == "stacks" else "Single matrices"] = mean_and_worst(summary)
    section.table(rows.values())
    return suite


def machine(section: Section) -> None:
    peers = "numpy", "scipy", "torch", "onnxruntime", "transformers"
    section.paragraphs.append(
        f"Unless a table names another CPU, its figures are from {processor.description()}, and the"
        f" `{sb.info()['kernels']['float32']}` kernel. The peers are"
        f" {', '.join(f'{name} {version(name)}' for name in peers)}."
    )


def random(section: Section) -> None:
    (suite,) = section.bench(f"--suite random --seed {RANDOM_SEED}")
    groups = summaries(suite, "installed") | {"NumPy against itself": overall(suite, "numpy again")}
    section.table(
        {
            "Dtype": name,
            "Geometric mean": times(each["geometric_mean"]),
            "Share under 0.95x": f"{each['share_losing']:.1%}",
            "Worst": times(each["worst"]),
        }
        for name, each in groups.items()
    )
    work = "Products of random shape, layout and type"
    section.headline(work, groups["all"]["geometric_mean"], "NumPy")


def dense(section: Section) -> None:
    suites = section.bench("--suite paper-quick odd --dtype f32 f64 --peers numpy,torch --rounds 3")
    section.table(map(dense_row, suites))
    work = "Large products in float32"
    section.headline(work, overall(suites[0])["whm"], "the faster of NumPy and PyTorch")


def paper(section: Section) -> None:
    suites = section.bench("--suite paper --peers numpy --rounds 3 --plot images/paper-suite.png")
    section.table(map(dense_row, suites))


def bfloat16(section: Section) -> None:
    section.paragraphs.append(f"These figures are from {processor.description()}.")
    (suite,) = type_table(section, "bf16")
    kernel_table(section, ["bfloat16"], "torch", sb.kernels("bfloat16"))
    work = "Large products in native bfloat16"
    section.headline(work, overall(suite)["whm"], "the faster of NumPy and PyTorch")


def strassen(section: Section) -> None:
    (suite,) = section.bench("2048 4096 8192 --strassen --peers numpy --rounds 2")
    columns = {"Default": ratios(suite), "`strassen=1`": ratios(suite, "strassen-1")}
    section.table(ratio_rows("Shape", columns))


def kernels(section: Section) -> None:
    kernel_table(section, ["float32", "float64"], "numpy", sb.kernels("float64"))
    kernel_table(section, ["bfloat16"], "torch", sb.kernels("bfloat16"))


def shapes(section: Section) -> None:
    options = "--dtype f32 f64 c64 c128 --peers numpy --rounds 3"
    suites = section.bench(f"--suite skinny small stacks vector {options}")
    section.table(map(suite_row, suites))
    means = [overall(suite)["geometric_mean"] for suite in suites if suite["name"] == "stacks"]
    section.headline("Stacks of many small products", geometric_mean(means), "NumPy")


def weights(section: Section) -> None:
    options = "--prepacked --dtype f32 int8 --peers onnxruntime --rounds 3"
    suites = section.bench(f"--suite weights {options}")
    section.table(suite_row(suite, f"{OURS}+prepacked") for suite in suites)


def quantized(section: Section) -> None:
    (suite,) = section.bench("--suite quantized --rounds 7")
    to_peer, to_float32 = summaries(suite), summaries(suite, other="our float32")
    columns = {"512 rows": "512 row(s)", "One row from memory": "from memory"}
    section.table(
        {"Weights": kind, "To `MatMulNBits`": mean_and_worst(to_peer[kind])}
        | {
            f"{title}, to our float32": times(to_float32[f"{kind}, {group}"]["geometric_mean"])
            for title, group in columns.items()
        }
        for kind in ("int8", "int4")
    )
    work = "Products with weights rounded to 8 bits"
    section.headline(work, to_peer["int8"]["geometric_mean"], "ONNX Runtime")


def trained(section: Section) -> None:
    suites = section.bench("llm --suite trained --rounds 5")
    models = {suite["model"].partition("/")[2]: suite for suite in suites}
    forms = {"quantize_dynamic": "`quantize_dynamic`", "int8": "Our int8", "int4": "Our int4"}
    rows = []
    for name, suite in models.items():
        columns = {
            x: ratios(suite, form, STOCK) for form, x in ({OURS: "Our float32"} | forms).items()
        }
        columns["Our int8, to the faster peer"] = ratios(suite, "int8")
        rows += ratio_rows("Speed over stock", columns, f"{name}, {{}}")
    section.table(rows)
    measures = {
        "cosine": ("cosine", "{:.4f}".format),
        "perplexity": ("perplexity", "{:.2f}".format),
        "resident_bytes": ("memory", mebibytes),
    }
    section.table(
        {"Quality and memory": f"{name}, {measure}"}
        | {title: text(suite[key][form]) for form, title in ({STOCK: "Stock"} | forms).items()}
        for key, (measure, text) in measures.items()
        for name, suite in models.items()
        if suite[key]
    )


def types(section: Section) -> None:
    type_table(section, "bf16 f16 float8_e4m3fn c64 c128 int32 int64 --full-range")


def linalg(section: Section) -> None:
    suite = routine_table(section, f"--suite linalg --seed {LINALG_SEED} --rounds 3")
    shares = [1 / ratio for ratio in ratios(suite, "our product", OURS).values()]
    section.paragraphs.append(
        f"From 2000 a side, they run at {min(shares):.0%} to {max(shares):.0%} of the rate of our"
        f" own product, with a median of {median(shares):.0%}."
    )
    mean = summaries(suite)["single: all"]["geometric_mean"]
    section.headline("Solves and factorisations", mean, "the fastest of NumPy, SciPy and PyTorch")


def doubts(section: Section) -> None:
    found = ratios(*section.run("figures/doubts.py")["suites"])
    all_nan, one_nan = found.pop("all NaN"), found.pop("one NaN")
    columns: dict[str, dict[str, float]] = {}
    for case, ratio in found.items():
        matrix, size = case.split("; ")
        columns.setdefault(size, {})[matrix] = ratio
    section.table(ratio_rows("Matrix", columns))
    section.paragraphs.append(
        f"`det` of 20,000 matrices of 3 x 3 runs at {times(all_nan)} if nine in ten are all NaN,"
        f" and at {times(one_nan)} if those have one NaN each."
    )


def level3(section: Section) -> None:
    options = f"--seed {LINALG_SEED} --dtype f64 f32 c128 --peers scipy --rounds 3"
    routine_table(section, f"--suite level3 {options}")


def programs(section: Section) -> None:
    (suite,) = section.bench("apps")
    gains = ratios(suite, "installed")
    speeds = {name: times(gains[name]) for name in APPLICATIONS}
    speeds |= {f"`{name}`": times(gain) for name, gain in gains.items() if "4x4" in name}
    for library in "NumPy", "SciPy":
        loops = [x for name, x in gains.items() if name.startswith(f"@ with {library.lower()} ")]
        span = f"{times(min(loops))} to {times(max(loops))}"
        speeds[f"{len(loops)} loops of `@` and {library}'s LAPACK"] = span
    section.table({"Program": name, "Speed": speed} for name, speed in speeds.items())
    middle = summaries(suite, "installed")[f"{len(APPLICATIONS)} applications"]["median"]
    section.headline("A typical whole NumPy program", middle, "NumPy")


def einsum(section: Section) -> None:
    gains = ratios(*section.bench("apps --only einsum"), "installed")
    section.table(
        {
            "Subscripts": f"`{name.split()[1]}`",
            "Dtype": name.split()[2],
            "Speed": times(gains[name]),
        }
        for name in EINSUMS
    )


def models(section: Section) -> None:
    suites = section.bench("llm --model all --dtype f32 --prompt 8,64,512 --batch 1 --seconds 100")
    rows, prefills = [], []
    for suite in suites:
        gains, memory = ratios(suite), suite["resident_bytes"]
        decoding = gains.pop("decoding", None)
        prefills += gains.values()
        rows.append(
            {"Model": suite["model"], "Layers": suite["layers"]}
            | {case.removeprefix("1 x "): times(gain) for case, gain in gains.items()}
            | {"Decoding": times(decoding) if decoding else ""}
            | {"Memory, to stock": times(memory[OURS] / memory[STOCK])}
        )
    section.table(rows)
    work = "Language models reading a prompt, in float32"
    section.headline(work, geometric_mean(prefills), "stock PyTorch")


def modules(section: Section) -> None:
    (suite,) = section.run("figures/torch_modules.py")["suites"]
    gains = ratios(suite)
    for how in "accelerated", "accelerated and compiled", "in ONNX Runtime":
        gains |= {f"{case}, {how}": gain for case, gain in ratios(suite, how, STOCK).items()}
    section.table(ratio_rows("Module and input", {"Speed over stock": gains}))


def dask(section: Section) -> None:
    titles = {"peak_bytes": "Peak memory", "moved_bytes": "Moved between workers"}
    section.table(
        {"Scheduler": result["case"], "Speed": times(result["contenders"][OURS]["ratio"])}
        | {
            f"{title}, ours and Dask's": " and ".join(
                mebibytes(median(each[key])) for each in result["contenders"].values()
            )
            for key, title in titles.items()
        }
        for suite in section.bench("dask")
        for result in suite["results"]
    )


def crowded(section: Section) -> None:
    (suite,) = section.bench("--suite crowded --rounds 3")
    peers = {"To NumPy on one thread": "numpy, one thread", "To NumPy": "numpy"}
    columns = {title: ratios(suite, OURS, peer) for title, peer in peers.items()}
    section.table(ratio_rows("Workload", columns, "`{}`"))


def reproducible(section: Section) -> None:
    groups = summaries(*section.run("figures/reproducible.py")["suites"])
    columns = {
        title: {rows: 1 / groups[rows][key] for rows in ("1", "2 to 15", "16 or more")}
        for title, key in (("Geometric mean", "geometric_mean"), ("Worst", "worst"))
    }
    section.table(ratio_rows("Rows of A", columns))


def resources(section: Section) -> None:
    found = section.document("2048 --scaling --peers none --rounds 9")
    section.table(
        {"Threads": each["settings"]["threads"]} | gflops(*each["suites"])
        for each in [found, *found.get("scaling", [])]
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


SECTIONS = {
    section.__name__: section
    for section in (
        *(machine, random, dense, paper, bfloat16, strassen, kernels, shapes, weights, quantized),
        *(trained, types, linalg, doubts, level3, programs, einsum, models, modules, dask),
        *(crowded, reproducible, resources),
    )
}
