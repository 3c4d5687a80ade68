"""Conditions against a reference, and responses to a dose."""
