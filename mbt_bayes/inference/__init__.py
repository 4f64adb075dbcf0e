"""From data to estimates: sampling, point fits, the bootstrap and model selection."""
