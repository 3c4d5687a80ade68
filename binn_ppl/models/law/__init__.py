"""The growth law g(u)."""
