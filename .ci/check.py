"""Runs every check and test, in environments of its own under build/.

It needs only Python and Rust: `python3 .ci/check.py`. A failed step does not stop the others.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from environment import BUILD, ROOT, Environment, prepare, run

TOOLS = Environment(BUILD / "tools")
CLEAN = Environment(BUILD / "clean")
DIST = BUILD / "dist"
PORTABLE_TESTS = ("bands", "infeasible", "known_cases", "subgradient", "warm_start")


def set_up() -> None:
    TOOLS.create()
    TOOLS.install("build", "ruff")
    for command, component in (("fmt", "rustfmt"), ("clippy", "clippy")):
        if subprocess.run(["cargo", command, "--version"], capture_output=True).returncode:
            run("rustup", "component", "add", component)


def rustfmt() -> None:
    run("cargo", "fmt", "--all", "--check")


def clippy() -> None:
    # In the wheel's profile, whose macros and build scripts are compiled already.
    targets = ["--release", "--workspace", "--all-targets", "--locked"]
    run("cargo", "clippy", *targets, "--", "-D", "warnings")


def cargo_test() -> None:
    # The bindings are tested from Python, so PyO3 need not be compiled again.
    run("cargo", "test", "--workspace", "--exclude", "coopmec-bindings", "--locked")


def ruff_check() -> None:
    run(TOOLS.python, "-m", "ruff", "check")


def ruff_format() -> None:
    run(TOOLS.python, "-m", "ruff", "format", "--check")


def wheel_from_sdist() -> None:
    shutil.rmtree(DIST, ignore_errors=True)
    # Files in an sdist carry a fixed date, so cargo would take an earlier build of them for fresh.
    crates = (f"--package=coopmec-{each.parent.name}" for each in ROOT.glob("rust/*/Cargo.toml"))
    run("cargo", "clean", "--release", *crates)
    run(TOOLS.python, "-m", "build", "--outdir", DIST)


def clean_install() -> None:
    """Each kind of problem, outside the checkout and with the required dependencies alone."""
    CLEAN.create(empty=True)
    CLEAN.install("--no-compile", _wheel())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(CLEAN.python, ROOT / ".ci" / "each_kind.py", folder=folder)
        for command in (
            "generate --output problem.json",
            "solve problem.json --output solution.json",
            "verify problem.json solution.json",
            "plan problem.json --budget 2",
        ):
            run(CLEAN.program("coopmec"), *command.split(), folder=folder)


def install_for_tests() -> None:
    TOOLS.install("--force-reinstall", "--no-deps", _wheel())
    # Most of these packages' modules are never imported.
    TOOLS.install("--no-compile", f"{_wheel()}[dev,bench]")


def mypy() -> None:
    run(TOOLS.python, "-m", "mypy")


def stubtest() -> None:
    options = ["--mypy-config-file", "pyproject.toml"]
    run(TOOLS.python, "-m", "mypy.stubtest", *options, "coopmec_fast._native")


def pytest() -> None:
    _pytest()


def pytest_portable() -> None:
    """The split-task solvers on the code that ARM runs. `--simd` fails if it has no effect."""
    _pytest("--simd=portable", *(f"tests/test_{name}.py" for name in PORTABLE_TESTS))


def _pytest(*arguments: str) -> None:
    run(TOOLS.python, "-m", "pytest", "-q", "--numprocesses=auto", "--maxprocesses=4", *arguments)


def _wheel() -> Path:
    return next(DIST.glob("*.whl"))


#: Each step, and the step that it cannot do without.
STEPS = {
    set_up: None,
    rustfmt: None,
    ruff_check: None,
    ruff_format: None,
    wheel_from_sdist: None,
    clippy: None,
    cargo_test: None,
    clean_install: wheel_from_sdist,
    install_for_tests: wheel_from_sdist,
    mypy: install_for_tests,
    stubtest: install_for_tests,
    pytest_portable: install_for_tests,
    pytest: install_for_tests,
}


def main() -> None:
    prepare()
    os.environ["PYO3_PYTHON"] = str(TOOLS.python)
    # The wheel is built in a temporary folder; this keeps its compiled dependencies.
    os.environ.setdefault("CARGO_TARGET_DIR", str(ROOT / "target"))
    # Cargo's defaults for these two speed up rebuilds, but slow down a clean build.
    os.environ.setdefault("CARGO_INCREMENTAL", "0")
    os.environ.setdefault("CARGO_PROFILE_DEV_CODEGEN_UNITS", "1")
    outcomes, summary = {}, []
    for step, needs in STEPS.items():
        print(f"\n== {step.__name__}", flush=True)
        start = time.monotonic()
        outcomes[step] = "skipped"
        try:
            if needs is None or outcomes.get(needs) == "passed":
                step()
                outcomes[step] = "passed"
        except (subprocess.CalledProcessError, OSError) as error:
            print(error, flush=True)
            outcomes[step] = "FAILED"
        summary.append(f"{outcomes[step]:8}{step.__name__:18}{time.monotonic() - start:5.0f} s")
    print("", *summary, sep="\n", flush=True)
    failed = [step.__name__ for step, outcome in outcomes.items() if outcome == "FAILED"]
    if failed:
        sys.exit(f"\nFailed: {', '.join(failed)}")
    print("\nAll checks passed.")


if __name__ == "__main__":
    main()
