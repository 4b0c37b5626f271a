"""Graphs from GraphML, GML and NetworkX, read with the standard library alone."""
