"""Studies over many problems: comparisons, sweeps and the paper's figures."""
