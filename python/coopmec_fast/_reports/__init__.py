"""A solution for people: a summary, tables, pictures, and what to upgrade."""
