"""Tables of mortality and fertility by age."""
