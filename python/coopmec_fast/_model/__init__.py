"""Problems, the rules for their columns, solutions, and the independent feasibility check."""
