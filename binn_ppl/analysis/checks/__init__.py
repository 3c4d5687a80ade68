"""Reasons not to trust a fit."""
