"""xarray's labelled arrays, from NetCDF or from the user, read by the CF conventions."""
