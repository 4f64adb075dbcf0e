"""The integrated population model: counts and broods beside the lives."""
