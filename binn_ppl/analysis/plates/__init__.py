"""Many fits side by side."""
