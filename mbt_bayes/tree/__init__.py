"""What the trees of every life cycle offer, and the scenarios that they can be put through."""
