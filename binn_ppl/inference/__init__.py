"""Ways to fit the model: the model goes in, draws come out."""
