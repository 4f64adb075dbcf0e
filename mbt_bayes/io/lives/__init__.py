"""The long, wide and vector layouts, and what all records of individuals share."""
