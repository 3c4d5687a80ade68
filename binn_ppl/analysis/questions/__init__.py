"""What a modeller asks of a fit: a forecast's worth, a profile, a formula, the next measurement."""
