"""Reading and writing: JSON, CSV tables and graph files."""
