"""Point estimates for any life cycle, from its PyMC model."""
