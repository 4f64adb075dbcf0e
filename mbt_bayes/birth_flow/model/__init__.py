"""Birth flow in PyMC: its Ops, its distributions and its default model."""
