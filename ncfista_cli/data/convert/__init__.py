"""What files hold, for `init`, and their conversion to HDF5."""
