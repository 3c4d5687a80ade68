"""`Fit` and `GroupFits`: the public faces of the layers below."""
