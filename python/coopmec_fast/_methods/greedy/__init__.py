"""The paper's Algorithm 2. `moves` holds the loop, and `sharing` the formulas."""
