"""Models of the numbers that many fits give: means of conditions, and curves through them."""
