"""`python -m coopmec_fast` is the `coopmec` command."""

from ._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
