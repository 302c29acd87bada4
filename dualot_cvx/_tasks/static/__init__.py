"""The exact cost between the masses at the nodes, as a linear program."""
