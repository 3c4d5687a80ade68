"""`fit`, `fit_groups` and `load`: the layers below, put together."""
