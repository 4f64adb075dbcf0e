"""Compiled simulators of a population, by counts and by individuals."""
