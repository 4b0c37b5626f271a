"""Graphs from GraphML, GML, node-link JSON and NetworkX, read with the standard library alone."""
