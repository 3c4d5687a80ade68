"""Plots and the report, drawn from plain arrays and tables."""
