"""Problem P1 for general-purpose solvers. Only a solver's own work is timed, never its model's.

The models need every task, gain and bandwidth to be above 0.
"""
