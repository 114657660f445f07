"""NumPy, MATLAB and HDF5 files: list their variables, choose one, and read it within limits."""
