"""The search for birth flow's best rates. It needs no PyMC."""
