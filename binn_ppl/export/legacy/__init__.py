"""All that files of formats 1 to 3 need. Only loading imports it, and its numbers never change."""
