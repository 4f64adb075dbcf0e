"""The individual-based simulator: sexes, mates, kinship, lethal alleles and sites."""
