"""`verify`: a solution's cost and lower bound, recomputed with none of the solver's code."""
