"""The parts with which the model fits several states, or equations of a user's own."""
