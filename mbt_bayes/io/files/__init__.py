"""From a path, a stream or a DataFrame to a grid of text cells."""
