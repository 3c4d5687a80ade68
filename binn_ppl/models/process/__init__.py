"""Process noise: the culture's own wandering about its law."""
