"""Readers for animals that are not always found: capture histories in their several forms."""
