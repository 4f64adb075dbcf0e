"""A population under a scenario, one class at a time: with good and bad years, and crowding."""
