"""Every output of a life cycle that moves one age class at a time.

Inside this folder, ages and times are counted in classes. Arrays have the age class on their first
axis and the tree on their last, so that each step of a recursion is one operation on all trees.
"""
