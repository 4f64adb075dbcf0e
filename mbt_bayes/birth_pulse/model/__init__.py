"""Birth pulse in PyMC."""
