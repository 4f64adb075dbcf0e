"""From data to the arrays that birth pulse's likelihood reads. It needs no PyMC."""
