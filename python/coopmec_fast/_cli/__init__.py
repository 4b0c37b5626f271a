"""The `coopmec` command line, one file per command."""
