"""The interfaces: life cycle, trees, dynamics, scenario and caveat."""
