"""The classical growth laws, and the base for simulating a law of your own."""

from binn_ppl.data.laws import Exponential, Gompertz, GrowthLaw, Logistic, Richards

__all__ = ["Exponential", "Gompertz", "GrowthLaw", "Logistic", "Richards"]
