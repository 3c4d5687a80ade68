"""A user's own equations, as they were stated."""
