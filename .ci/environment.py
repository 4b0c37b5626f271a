"""What example.py and check.py share: virtual environments, the Rust tools, and running things."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"
_OLDEST_PYTHON = (3, 10)


def prepare() -> None:
    """Stop with advice if Python or Rust will not do, and keep outside settings from leaking in."""
    if sys.version_info[:2] < _OLDEST_PYTHON:
        sys.exit("Python {}.{} or later is needed.".format(*_OLDEST_PYTHON))
    # A shell that was open while rustup installed does not have this on its path yet.
    cargo_bin = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")) / "bin"
    os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), str(cargo_bin)])
    if not shutil.which("cargo"):
        sys.exit("Rust is needed, but cargo was not found. Install it from https://rustup.rs.")
    for name in ("PYTHONPATH", "PYTHONHOME", "MYPYPATH", "PIP_USER"):
        os.environ.pop(name, None)
    os.environ["PIP_DISABLE_PIP_VERSION_CHECK"] = "1"


def run(*command: str | Path, folder: Path = ROOT) -> None:
    """Show a command and run it. A failure raises `CalledProcessError` or `OSError`."""
    words = [str(word) for word in command]
    print("$", shlex.join(word.removeprefix(f"{ROOT}{os.sep}") for word in words), flush=True)
    subprocess.run(words, cwd=folder, check=True)


class Environment:
    """A virtual environment."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = self.program("python")

    def program(self, name: str) -> Path:
        return self.folder / (f"Scripts/{name}.exe" if os.name == "nt" else f"bin/{name}")

    def create(self, *, empty: bool = False) -> None:
        """Make it, unless a working one is there and need not be `empty`."""
        if empty or not self._has_pip():
            run(sys.executable, "-m", "venv", *["--clear"] * empty, self.folder)

    def install(self, *arguments: str | Path) -> None:
        run(self.python, "-m", "pip", "install", "--quiet", *arguments)

    def _has_pip(self) -> bool:
        ask = [str(self.python), "-m", "pip", "--version"]
        return self.python.exists() and subprocess.run(ask, capture_output=True).returncode == 0
