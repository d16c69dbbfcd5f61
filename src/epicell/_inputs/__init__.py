"""Tables, matrices, rasters and dates, as people really save them."""
