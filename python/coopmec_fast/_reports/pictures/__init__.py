"""The map and the timeline. matplotlib is imported only when one is drawn."""
