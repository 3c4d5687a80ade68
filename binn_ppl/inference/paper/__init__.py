"""The paper's networks: their training, and a posterior about them."""
