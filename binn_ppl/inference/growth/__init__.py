"""Fitting growth curves: which parts the data call for, and the classical laws."""
