"""The paper's life cycle: hidden phases in continuous time, and Markovian births."""
