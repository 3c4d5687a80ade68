"""How a fit of profiles starts the engine, and which models it weighs."""
