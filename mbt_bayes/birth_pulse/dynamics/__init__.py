"""A population of females under a scenario: solved from equations, or simulated by counts."""
