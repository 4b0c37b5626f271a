"""Tables of input: CSV files as people really save them, and columns in memory."""
