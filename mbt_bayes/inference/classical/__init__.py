"""Maximum likelihood, least squares, the bootstrap and the delta method."""
