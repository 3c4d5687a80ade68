"""What the readings show before any fit."""
