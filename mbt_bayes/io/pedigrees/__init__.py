"""Studbooks and pedigrees, with a row for each animal."""
