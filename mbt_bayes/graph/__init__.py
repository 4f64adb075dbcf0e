"""What the PyMC models of all life cycles share."""
