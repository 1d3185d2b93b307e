"""A function for each generated block of performance.md, which picks figures from the harness."""

from importlib.metadata import version
from statistics import geometric_mean, median

import processor
from section import Section, ratios, summary_lines, times

import sfc_blas as sb
from sfc_blas._cli.bench.harness import OURS, STOCK
from sfc_blas._cli.bench.libraries_suite import PRELOADED, PROGRAMS
from sfc_blas._cli.bench.programs import APPLICATIONS, EINSUMS
from sfc_blas._cli.bench.report import mebibytes

RANDOM_SEED, LINALG_SEED, MIDDLE_SEED, CALLS_SEED, LIBRARIES_SEED = 977, 58, 412, 263, 731
SPECTRAL_SEED, ATTENTION_SEED = 349, 604
SPECTRAL_HEADLINES = {
    "tall": "The SVD and least squares of tall matrices",
    "square": "Eigenvalues and the SVD of square ones",
}
NUMPY_OR_TORCH = "the faster of NumPy and PyTorch"
LARGE_COLUMNS = "Suite", "Dtype", "Ratio (WHM)", "Worst", "Worst shape", "GFLOP/s", "Of the peak"
SUITE_COLUMNS = "Suite", "Dtype", "Geometric mean", "Worst", "Worst shape"
GROUP_COLUMNS = "Cases", "Geometric mean", "Worst"


def kernel_table(section: Section, dtypes: str, peer: str) -> None:
    names = " ".join(sb.kernels(dtypes.split()[-1]))
    options = f"--kernel {names} --dtype {dtypes} --rounds 3 --peers {peer}"
    suites = section.bench(f"512 1024 1009x997x1013 {options}")
    section.summaries(summary_lines(suites), "Kernel", "Dtype", "Ratio (WHM)")


def type_table(section: Section, dtypes: str) -> float:
    """Return the first dtype's speed."""
    suites = section.bench(f"512 1009x997x1013 --dtype {dtypes} --peers numpy,torch --rounds 3")
    section.summaries(
        lines := summary_lines(suites), "Dtype", "Ratio (WHM)", "GFLOP/s", "To our float32"
    )
    return lines[0]["whm"]


def machine(section: Section) -> None:
    peers = "numpy", "scipy", "torch", "onnxruntime", "transformers"
    section.paragraphs.append(
        f"Unless a table names another CPU, its figures are from {processor.description()}, and the"
        f" `{sb.info()['kernels']['float32']}` kernel. The peers are"
        f" {', '.join(f'{name} {version(name)}' for name in peers)}."
    )


def random(section: Section) -> None:
    lines = summary_lines(section.bench(f"--suite random --seed {RANDOM_SEED}"))
    shown = [x for x in lines if x["contender"] == "installed" or x["group"] == "all"]
    section.summaries(shown, "Contender", *GROUP_COLUMNS, "Share under 0.95x")
    work = "Products of random shape, layout and type"
    section.headline(work, lines[0]["geometric_mean"], "NumPy")


def dense(section: Section) -> None:
    suites = section.bench("--suite paper-quick odd --dtype f32 f64 --peers numpy,torch --rounds 3")
    section.summaries(lines := summary_lines(suites), *LARGE_COLUMNS)
    section.headline("float32, 500 to 2000 a side", lines[0]["whm"], NUMPY_OR_TORCH)


def paper(section: Section) -> None:
    suites = section.bench("--suite paper --peers numpy --rounds 3 --plot images/paper-suite.png")
    section.summaries(summary_lines(suites), *LARGE_COLUMNS)


def bfloat16(section: Section) -> None:
    section.name_the_cpu()
    speed = type_table(section, "bf16")
    kernel_table(section, "bfloat16", "torch")
    section.headline("Native bfloat16, 500 to 1000 a side", speed, NUMPY_OR_TORCH)


def strassen(section: Section) -> None:
    (suite,) = section.bench("2048 4096 8192 --strassen --peers numpy --rounds 2")
    section.cases("Shape", {"Default": ratios(suite), "`strassen=1`": ratios(suite, "strassen-1")})


def kernels(section: Section) -> None:
    kernel_table(section, "float32 float64", "numpy")
    if not processor.has_bfloat16():  # Otherwise the section `bfloat16` has this table.
        kernel_table(section, "bfloat16", "torch")


def shapes(section: Section) -> None:
    options = "--dtype f32 f64 c64 c128 --peers numpy --rounds 3"
    lines = summary_lines(section.bench(f"--suite skinny small stacks vector {options}"))
    section.summaries(lines, *SUITE_COLUMNS)
    means = [line["geometric_mean"] for line in lines if line["name"] == "stacks"]
    section.headline("Stacks of many small products", geometric_mean(means), "NumPy")


def middle(section: Section) -> None:
    section.name_the_cpu()
    options = f"--seed {MIDDLE_SEED} --prepacked --dtype f32 bf16 int8 --peers onednn --rounds 3"
    found = section.document(f"--suite middle {options}")
    lines = summary_lines(found["suites"])
    for line in lines:  # Without packed weights, only the stacks have oneDNN as their peer.
        line["group"] = "Stacks" if line["contender"] == OURS else "Packed weights"
    section.summaries(lines, "Dtype", *GROUP_COLUMNS, "Worst shape")
    section.paragraphs.append(f"The peer is oneDNN {found['versions']['onednn']}.")


def weights(section: Section) -> None:
    options = "--prepacked --dtype f32 int8 --peers onnxruntime --rounds 3"
    section.summaries(summary_lines(section.bench(f"--suite weights {options}")), *SUITE_COLUMNS)


def quantized(section: Section) -> None:
    (suite,) = section.bench("--suite quantized --rounds 7")
    to_peer, to_float32 = (suite["summary"][OURS][other] for other in ("peer", "our float32"))
    groups = {"512 rows": "512 row(s)", "One row from memory": "from memory"}
    kinds = "int8", "int4"
    columns = {
        "To `MatMulNBits`": {x: to_peer[x]["geometric_mean"] for x in kinds},
        "Worst": {x: to_peer[x]["worst"] for x in kinds},
    } | {
        f"{title}, to our float32": {
            x: to_float32[f"{x}, {group}"]["geometric_mean"] for x in kinds
        }
        for title, group in groups.items()
    }
    section.cases("Weights", columns)
    work = "Products with weights rounded to 8 bits"
    section.headline(work, to_peer["int8"]["geometric_mean"], "ONNX Runtime")


def trained(section: Section) -> None:
    suites = section.bench("llm --suite trained --rounds 5")
    models = {suite["model"].partition("/")[2]: suite for suite in suites}
    forms = {"quantize_dynamic": "`quantize_dynamic`", "int8": "Our int8", "int4": "Our int4"}

    def column(*contenders: str) -> dict[str, float]:
        each = ((name, ratios(suite, *contenders)) for name, suite in models.items())
        return {f"{name}, {case}": x for name, some in each for case, x in some.items()}

    columns = {x: column(form, STOCK) for form, x in ({OURS: "Our float32"} | forms).items()}
    section.cases("Speed over stock", columns | {"Our int8, to the faster peer": column("int8")})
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
    (suite,) = section.bench(f"--suite linalg --seed {LINALG_SEED} --rounds 3")
    section.summaries(summary_lines([suite]), *GROUP_COLUMNS)
    shares = [1 / ratio for ratio in ratios(suite, "our product", OURS).values()]
    section.paragraphs.append(
        f"From 2000 a side, they run at {min(shares):.0%} to {max(shares):.0%} of the rate of our"
        f" own product, with a median of {median(shares):.0%}."
    )
    mean = suite["summary"][OURS]["peer"]["single: all"]["geometric_mean"]
    section.headline("Solves and factorisations", mean, "the fastest of NumPy, SciPy and PyTorch")


def spectral(section: Section) -> None:
    section.name_the_cpu()
    options = f"--seed {SPECTRAL_SEED} --peers numpy,torch --rounds 3"
    (suite,) = section.bench(f"--suite spectral {options}")
    own, installed = (suite["summary"][name]["peer"] for name in (OURS, "installed"))
    section.table(
        {"Cases": group, "`sb.linalg`": times(x["geometric_mean"]), "Worst": times(x["worst"])}
        | {"Installed": times(installed[group]["geometric_mean"]) if group in installed else ""}
        for group, x in own.items()
    )
    for kind, work in SPECTRAL_HEADLINES.items():
        section.headline(work, own[f"{kind}: all"]["geometric_mean"], NUMPY_OR_TORCH)


def serial_share(section: Section) -> None:
    section.name_the_cpu()
    section.table(
        {
            "Routine": row["case"],
            "Serial share": f"{row['serial']:.1%}",
            "Modelled bound on the speed-up": f"{row['bound']:.1f}x",
        }
        for row in section.run("figures/serial_share.py")
    )


def doubts(section: Section) -> None:
    (suite,) = section.run("figures/doubts.py")["suites"]
    section.cases("Call", {"Speed": ratios(suite)})


def level3(section: Section) -> None:
    options = f"--seed {LINALG_SEED} --dtype f64 f32 c128 --peers scipy --rounds 3"
    section.summaries(summary_lines(section.bench(f"--suite level3 {options}")), *GROUP_COLUMNS)


def calls(section: Section) -> None:
    section.name_the_cpu()
    suites = section.bench(f"--suite calls --seed {CALLS_SEED}")
    section.summaries(summary_lines(suites), *GROUP_COLUMNS, "Worst shape")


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
    typical = summary_lines([suite])[0]["median"]  # The applications come first.
    section.headline("A typical whole NumPy program", typical, "NumPy")


def libraries(section: Section) -> None:
    section.name_the_cpu()
    (suite,) = section.bench(f"--suite libraries --seed {LIBRARIES_SEED}")
    lines = summary_lines([suite])
    solvers = [line for line in lines if line["group"].startswith("SciPy")]
    section.summaries(solvers, *GROUP_COLUMNS)
    gains = ratios(suite) | ratios(suite, "preloaded")
    section.cases(
        "Program", {"Speed": {x: gains[x] for x in (*PROGRAMS, *PRELOADED) if x in gains}}
    )
    typical = next(line["median"] for line in lines if line["group"] == "programs")
    section.headline("A typical program of SciPy or scikit-learn", typical, "the same without us")


def einsum(section: Section) -> None:
    gains = ratios(*section.bench("apps --only einsum"), "installed")
    section.cases("Call", {"Speed": {name: gains[name] for name in EINSUMS}}, "`{}`")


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


def attention(section: Section) -> None:
    section.name_the_cpu()
    (suite,) = section.bench(f"llm --suite attention --seed {ATTENTION_SEED} --dtype bf16,f32,f16")
    to_stock, to_product = (suite["summary"][OURS][other] for other in ("peer", "our product"))

    def shares(group: str) -> str:
        found = to_product.get(group)
        return f"{found['geometric_mean']:.0%}, and {found['worst']:.0%} at least" if found else ""

    section.table(
        {"Cases": group, "To PyTorch": times(x["geometric_mean"]), "Worst": times(x["worst"])}
        | {"Of our product's rate": shares(group)}
        for group, x in to_stock.items()
    )
    for dtype in "bfloat16", "float32":
        mean = to_stock[f"{dtype}: all"]["geometric_mean"]
        section.headline(f"Attention in {dtype}", mean, "PyTorch")


def long(section: Section) -> None:
    section.name_the_cpu()
    found = section.document("llm --suite long --rounds 7")
    (suite,) = found["suites"]
    eager, compiled, peaks = ratios(suite), ratios(suite, "compiled"), suite["peak_bytes"]
    section.table(
        {"Model": case, "To stock PyTorch": times(gain)}
        | {"Compiled, to OpenVINO": times(compiled[case]) if case in compiled else ""}
        | {"Peak memory, to stock": times(peaks[case][OURS] / peaks[case][STOCK])}
        for case, gain in eager.items()
    )
    section.paragraphs.append(
        f"We ran in {suite['dtype']}. The peer is OpenVINO {found['versions']['openvino']}."
    )
    work = "Trained transformers on long inputs"
    section.headline(work, geometric_mean(eager.values()), "stock PyTorch in its fastest dtype")


def adapters(section: Section) -> None:
    section.name_the_cpu()
    (suite,) = section.run("figures/adapters.py")["suites"]
    section.cases("A step of training", {"To the stock base": ratios(suite)})


def modules(section: Section) -> None:
    (suite,) = section.run("figures/torch_modules.py")["suites"]
    gains = ratios(suite)
    for how in "accelerated", "accelerated and compiled", "in ONNX Runtime":
        gains |= {f"{case}, {how}": gain for case, gain in ratios(suite, how, STOCK).items()}
    section.cases("Module and input", {"Speed over stock": gains})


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
    section.cases("Workload", columns, "`{}`")


def reproducible(section: Section) -> None:
    (suite,) = section.run("figures/reproducible.py")["suites"]
    groups = suite["summary"][OURS]["peer"]
    columns = {
        title: {rows: 1 / groups[rows][key] for rows in ("1", "2 to 15", "16 or more")}
        for title, key in (("Geometric mean", "geometric_mean"), ("Worst", "worst"))
    }
    section.cases("Rows of A", columns)


def resources(section: Section) -> None:
    found = section.document("2048 --scaling --peers none --rounds 9")
    section.table(
        {"Threads": each["settings"]["threads"]}
        | {"GFLOP/s": round(each["suites"][0]["throughput"][OURS]["gflops"])}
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
        *(machine, random, dense, paper, bfloat16, strassen, kernels, shapes, middle, weights),
        *(quantized, trained, types, linalg, spectral, serial_share, doubts, level3, calls),
        *(programs, libraries, einsum, models, modules, attention, long, adapters),
        *(dask, crowded, reproducible, resources),
    )
}
