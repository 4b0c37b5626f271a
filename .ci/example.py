"""Builds the package, installs it in .venv, and solves one instance of the paper's network.

It needs only Python and Rust: `python3 .ci/example.py`.
"""

import subprocess
import sys

from environment import BUILD, ROOT, Environment, prepare, run


def main() -> None:
    prepare()
    environment = Environment(ROOT / ".venv")
    environment.create()
    print("The first build takes a few minutes.", flush=True)
    environment.install(".")

    coopmec, problem = environment.program("coopmec"), BUILD / "example.json"
    BUILD.mkdir(exist_ok=True)
    problem.unlink(missing_ok=True)
    run(coopmec, "generate", "--task-bits", "30e3", "--output", problem)
    run(coopmec, "solve", problem)
    print(f"\nThe package stays installed. Next, try: {coopmec.relative_to(ROOT)} --help")


if __name__ == "__main__":
    try:
        main()
    except (subprocess.CalledProcessError, OSError) as error:
        sys.exit(f"The example failed: {error}")
