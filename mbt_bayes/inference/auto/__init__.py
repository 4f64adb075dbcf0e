"""``life_cycle="auto"``: the life cycle that best predicts what it has not seen."""
