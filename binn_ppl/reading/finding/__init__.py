"""From the rows of a sheet to its tables, whichever way they lie."""
