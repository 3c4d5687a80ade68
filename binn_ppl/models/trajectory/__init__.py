"""The size u(t)."""
