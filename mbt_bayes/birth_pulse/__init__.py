"""The life cycle of a seasonal breeder: one step a class, in which she breeds or not."""
