"""How series differ from each other."""
