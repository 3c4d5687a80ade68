"""A fit in the forms that other programs read: netCDF and ArviZ."""
