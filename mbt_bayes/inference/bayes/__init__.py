"""The posterior sampler."""
