"""Families under a scenario, in continuous time."""
