"""Problems built from a description of a network."""
