"""What users do with solves: fit them, bound them exactly, and chain them."""
