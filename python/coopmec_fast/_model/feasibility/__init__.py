"""The cost and constraints of any allocation, in plain NumPy. No code of the solver is used."""
