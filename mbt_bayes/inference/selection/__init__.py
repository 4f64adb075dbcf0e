"""Choosing the number of phases, or among life cycles."""
