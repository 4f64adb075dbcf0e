"""Scenarios for releases and for today's population, and decisions between them."""
