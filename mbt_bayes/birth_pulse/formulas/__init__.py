"""Formulas, as R users write them: from their text to columns of numbers and a prior."""
