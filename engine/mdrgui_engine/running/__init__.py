"""A run from its start to its end: the choice of α, the loop, and the rules that stop it."""
