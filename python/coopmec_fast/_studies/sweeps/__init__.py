"""The parts of `sweep`: its design, its jobs, where they run, and the files that they fill."""
