"""What a fit gives: bands, checks, caveats and ``fit.nc``."""
