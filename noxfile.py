"""The project's tasks. ``nox --list`` shows them, and ``nox -s NAME`` runs one.

`lint` and `format` make an environment of their own. The others use the active one, into which
`build` installs the project.
"""

import json
import shutil
from pathlib import Path

import nox

nox.needs_version = ">=2025.2.9"
nox.options.envdir = "build/nox"
nox.options.reuse_venv = "yes"
nox.options.sessions = ["lint", "build", "quick"]

PROJECT = nox.project.load_toml("pyproject.toml")
BUILD = Path("build").resolve()
NATIVE = BUILD / "native"

# These test only the C++, which is the same under every Python, or take long for what they add.
SLOW_TESTS = [
    "tests/engine",
    "tests/linalg/test_routines.py",
    "tests/products/test_thin_and_tiny.py",
    "tests/products/test_values.py",
    "tests/cli/test_bench_applications.py",
    "tests/cli/test_bench_libraries.py",
    "tests/cli/test_cli_limits.py",
    "tests/cli/test_tune_command.py",
]

# Between them, these reach every file of ext/python, and are quick under a sanitizer.
EXTENSION_TESTS = [
    "tests/adapters/test_blas_level3.py",
    "tests/adapters/test_torch.py::test_values",
    "tests/adapters/test_torch.py::test_strided_inputs",
    "tests/adapters/test_torch_attention.py::test_seeded_shapes",
    "tests/adapters/test_torch_attention.py::test_it_raises_what_pytorch_raises",
    "tests/base/test_record.py",
    "tests/contractions",
    "tests/engine/test_c_lapack.py::test_the_other_names",
    "tests/engine/test_c_lapack.py::test_a_matrix_too_large_to_copy",
    "tests/engine/test_tuning.py::test_a_tuned_shape_gets_its_knobs",
    "tests/hooks/test_compiled.py::test_scipy_and_lapacks_drivers_reach_the_engine",
    "tests/hooks/test_einsum_installed.py",
    "tests/hooks/test_install.py",
    "tests/hooks/test_linalg_installed.py",
    "tests/linalg/test_least_squares.py::test_a_lower_rank_gives_the_shortest_solution",
    "tests/linalg/test_spectral.py::test_hard_matrices_need_no_fallback",
    "tests/linalg/test_spectral.py::test_hard_stacks_under_install",
    "tests/linalg/test_spectral.py::test_install_keeps_lapacks_signs",
    "tests/linalg/test_structured.py",
    "tests/products/test_keywords.py",
    "tests/products/test_weights.py",
]


def group(name: str) -> list[str]:
    return list(nox.project.dependency_groups(PROJECT, name))


def pip_install(session: nox.Session, *arguments: str) -> None:
    session.run("python", "-m", "pip", "install", "--quiet", *arguments)


def with_onednn(session: nox.Session) -> dict[str, str]:
    """Install oneDNN with micromamba, and return the environment in which it loads."""
    prefix = str(session.run(".ci/install-conda", "onednn", silent=True, stderr=None)).strip()
    return {"SFC_BLAS_ONEDNN_PATH": prefix, "LD_PRELOAD": f"{prefix}/lib/libstdc++.so.6"}


def cpp_files() -> list[str]:
    paths = [*Path("ext").rglob("*"), *Path("tests").rglob("*")]
    return sorted(str(path) for path in paths if path.suffix in (".c", ".h", ".cpp", ".hpp"))


@nox.session(python=False)
def build(session: nox.Session) -> None:
    """Compile what has changed, and install it. Arguments such as NAME=VALUE go to CMake."""
    pip_install(session, *PROJECT["build-system"]["requires"])
    defines = ["SFC_BLAS_TESTS=ON", "SFC_BLAS_WERROR=ON", "CMAKE_EXPORT_COMPILE_COMMANDS=ON"]
    settings = [f"--config-settings=cmake.define.{each}" for each in defines + session.posargs]
    pip_install(session, "--no-build-isolation", ".[test]", "-C", f"build-dir={NATIVE}", *settings)


@nox.session(python=False)
def extras(session: nox.Session) -> None:
    """Install PyTorch, Dask and the other packages without which some tests are skipped."""
    pip_install(session, "--no-compile", *group("extras"))


@nox.session(python=False)
def quick(session: nox.Session) -> None:
    """Run the tests of the products and their interface, in about a minute."""
    folders = ["tests/products", "tests/base", "tests/test_interface.py", "tests/test_stored.py"]
    session.run("python", "-m", "pytest", "-q", *folders, *session.posargs)


@nox.session(python=False)
def tests(session: nox.Session) -> None:
    """Run all C++ and Python tests. Arguments go to pytest."""
    session.run(str(NATIVE / "engine_tests"), "--require", "binding", "--expect", "portable")
    session.run("python", "-m", "pytest", *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Check style, formatting and layers. It needs no build and no root."""
    session.install("--quiet", *group("lint"))
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("clang-format", "--dry-run", "--Werror", *cpp_files(), log=False)
    session.run("lint-imports", "--no-cache")
    session.run(".ci/layers", external=True)


@nox.session(name="format")
def format_all(session: nox.Session) -> None:
    """Format all Python and C++."""
    session.install("--quiet", *group("lint"))
    session.run("ruff", "check", "--select", "I", "--fix", ".")
    session.run("ruff", "format", ".")
    session.run("clang-format", "-i", *cpp_files(), log=False)


@nox.session(python=False)
def mypy(session: nox.Session) -> None:
    """Check the package's types. It needs `extras`."""
    session.run("mypy")


@nox.session(python=False)
def tidy(session: nox.Session) -> None:
    """Run clang-tidy on the C++."""
    commands = json.loads((NATIVE / "compile_commands.json").read_text())
    for entry in commands:  # Clang does not know GCC's optimiser flags.
        words = entry["command"].split(" ")
        entry["command"] = " ".join(word for word in words if not word.startswith("-fno-tree-"))
    (BUILD / "compile_commands.json").write_text(json.dumps(commands))
    shallow = ["-Xclang", "-analyzer-config", "-Xclang", "mode=shallow"]
    options = ["-p", str(BUILD), "--quiet", *(f"--extra-arg={word}" for word in shallow)]
    session.run("clang-tidy", *options, *(entry["file"] for entry in commands), log=False)


@nox.session(python=False)
def bench(session: nox.Session) -> None:
    """Time the installed build beside its peers. Arguments go to `sfc-blas bench`."""
    session.run("python", "-m", "sfc_blas", "bench", *session.posargs)


@nox.session(python=False)
def figures(session: nox.Session) -> None:
    """Measure all tables and charts of the manual again. Arguments name some of them."""
    session.run("python", "docs/figures/regenerate.py", *session.posargs)


@nox.session(python=False)
def wheel(session: nox.Session) -> None:
    """Build the sdist, and from it the wheel, into dist/."""
    pip_install(session, "build")
    session.run("python", "-m", "build")


@nox.session(python=False)
def asv(session: nox.Session) -> None:
    """Check that the asv benchmarks run, without judging their times."""
    env = {"HOME": str(BUILD)}  # asv keeps its description of the machine there.
    env |= with_onednn(session) if shutil.which("micromamba") else {}
    session.chdir("asv_bench")
    session.run("asv", "machine", "--yes", env=env)
    session.run("asv", "check", "--python=same", env=env)
    patterns = [
        "against_scipy",
        "Suites.*'small', 'bfloat16'",
        "Shapes.*'float32'",
        "costs",
        "Linalg.*'cholesky of stacks', 'float64'",
        "Spectral.*'eigh, stacks', 'float64'",
        "Middle.*'cubes', 'float32'",
        "Libraries.*'KMeans'",
        "BlasCalls.*'trsm', 'changing shapes', 'float64'",
        "Quantized.*'int4', 4",
        "Layer.*'bfloat16', 1, 'sfc_blas'",
    ]
    options = ["--python=same", "--quick", "--show-stderr", "--dry-run"]
    session.run("asv", "run", *options, *(f"--bench={each}" for each in patterns), env=env)


@nox.session(python=False)
@nox.parametrize("kind", [nox.param(each, id=each) for each in ("address", "thread")])
def sanitize(session: nox.Session, kind: str) -> None:
    """Run the C++ tests under TSan, or them and some Python tests under ASan and UBSan."""
    # Sanitized kernels compile slowly. ext/tests/bodies_test.cpp has the bodies that only those
    # which are left out here use.
    kernels = ["avxvnni", "avx512", "avx512vnni", "avx512bf16", "amx"]
    without = [f"HAS_{kernel}" for kernel in kernels]
    if kind == "thread":
        flags = "-fsanitize=thread"
        without += ["PYTHON"]  # TSan cannot see how Python's and OpenBLAS's threads synchronise.
    else:
        # The parameter turns ASan's inline checks into calls, which compile much faster.
        flags = "-fsanitize=address,undefined --param=asan-instrumentation-with-call-threshold=0"
    folder = BUILD / kind
    pybind11 = str(session.run("python", "-m", "pybind11", "--cmakedir", silent=True)).strip()
    defines = [f"-DSFC_BLAS_{each}=OFF" for each in without] + [
        "-DSFC_BLAS_TESTS=ON",
        f"-Dpybind11_DIR={pybind11}",
        f"-DCMAKE_CXX_FLAGS_RELEASE=-O1 -g1 {flags} -fno-sanitize-recover=all",
    ]
    options = ["-G", "Ninja", "--no-warn-unused-cli", *defines]
    session.run("cmake", "-S", "ext", "-B", str(folder), *options)
    session.run("cmake", "--build", str(folder), "--parallel", "1", "--", "--quiet")
    # The sanitizers need a layout of memory that recent kernels' randomisation does not leave them.
    launcher = ["setarch", "--addr-no-randomize"]
    # LIBXSMM is held to AVX2, or it would take the place of the AVX-512 kernels that are left out.
    environment = {"LIBXSMM_TARGET": "hsw"}
    program = [f"{folder}/engine_tests", "--quick", "--expect", "portable"]
    session.run(*launcher, *program, env=environment)
    if kind == "thread":
        return

    session.run("cmake", "--install", str(folder), "--prefix", f"{folder}/site", silent=True)
    environment["PYTHONPATH"] = f"{folder}/site"
    # ASan's runtime must load first. It ignores leaks, since Python never frees all its memory.
    runtimes = [f"-print-file-name={name}" for name in ("libasan.so", "libstdc++.so")]
    paths = [str(session.run("g++", each, silent=True)).strip() for each in runtimes]
    environment |= {"LD_PRELOAD": " ".join(paths), "ASAN_OPTIONS": "detect_leaks=0"}
    check = f"from sfc_blas import _core; assert _core.__file__.startswith({str(folder)!r})"
    session.run(*launcher, "python", "-c", check, env=environment)
    tests = ["-q", "--capture=sys", "-p", "no:cacheprovider", *EXTENSION_TESTS]
    session.run(*launcher, "python", "-m", "pytest", *tests, env=environment)


@nox.session(python=False)
@nox.parametrize("cpu", [nox.param(each, id=each) for each in ("baseline", "amx", "arm")])
def emulate(session: nox.Session, cpu: str) -> None:
    """Run the C++ tests on an emulated CPU."""
    session.run(".ci/emulate", "--only", cpu, *([] if cpu == "arm" else [str(NATIVE)]))


@nox.session(python=False)
@nox.parametrize("which", [nox.param(each, id=each) for each in ("oldest", "newest", "nogil")])
def versions(session: nox.Session, which: str) -> None:
    """Run the Python tests on other versions of Python and of the requirements."""
    selection = {
        "oldest": [f"--ignore={path}" for path in SLOW_TESTS],
        "newest": [
            f"--ignore={path}"
            for path in [*SLOW_TESTS, "tests/cli/test_bench.py", "tests/cli/test_model.py"]
        ],
        "nogil": [
            "tests/test_importing.py",
            "tests/test_interface.py",
            "tests/base/test_dlpack.py",
            "tests/engine/test_threads.py",
            "tests/hooks/test_compiled.py",
            "tests/hooks/test_install.py",
            "tests/products/test_weights.py",
        ],
    }
    session.run(".ci/test-on", which, *selection[which])


@nox.session(python=False)
@nox.parametrize("which", [nox.param(each, id=each) for each in ("oldest", "newest")])
def torch(session: nox.Session, which: str) -> None:
    """Run the PyTorch tests on another version of PyTorch."""
    session.run(".ci/test-torch", which)


@nox.session(python=False)
def release(session: nox.Session) -> None:
    """Run the last release's tests against this build."""
    session.run(".ci/test-release")


@nox.session(python=False)
def packaging(session: nox.Session) -> None:
    """Check the wheel with auditwheel, and use it in a clean environment."""
    session.run(".ci/test-wheel")


@nox.session(python=False)
def libxsmm_abi(session: nox.Session) -> None:
    """Compare our declarations of LIBXSMM 2 with its headers, which micromamba installs."""
    prefix = str(session.run(".ci/install-conda", "libxsmm", silent=True, stderr=None)).strip()
    options = ["-std=c++20", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", "-I", "ext"]
    session.run("g++", *options, "-isystem", f"{prefix}/include", "ext/tests/libxsmm/abi_check.cpp")


@nox.session(python=False)
def onednn(session: nox.Session) -> None:
    """Test oneDNN as the benchmarks' peer. micromamba installs it."""
    tests = "tests/cli/test_bench_onednn.py"
    session.run("python", "-m", "pytest", "-q", tests, env=with_onednn(session))


@nox.session(python=False)
def workflow(session: nox.Session) -> None:
    """Check the GitHub workflow with actionlint, which micromamba installs if need be."""
    if not (actionlint := shutil.which("actionlint")):
        prefix = BUILD / "actionlint"
        options = ["--yes", "--quiet", "--override-channels", "--channel", "conda-forge"]
        session.run("micromamba", "create", *options, "--prefix", str(prefix), "actionlint")
        actionlint = str(prefix / "bin" / "actionlint")
    session.run(actionlint, *map(str, Path(".github/workflows").glob("*.yml")))
