"""The mathematics of `sensitivities`. The symbols are those of docs/method.md."""
