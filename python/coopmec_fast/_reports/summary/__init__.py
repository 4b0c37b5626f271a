"""A solution in words and small tables. `text` puts the parts together."""
