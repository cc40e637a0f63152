"""Files of named arrays: NumPy, MATLAB, NetCDF and HDF5. Each is listed as a tree, in which the image is found."""
