"""The outputs of birth pulse that equations give, with no simulation.

Inside this folder, ages and times are counted in classes. Arrays have the age class on their first
axis, then any phases, and the tree last, so that each step of a recursion treats all trees at once.
"""
