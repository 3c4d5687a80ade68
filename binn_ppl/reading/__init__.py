"""From a lab's file to `GrowthData`: cells, then tables, then the role of each column."""
