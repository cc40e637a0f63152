"""From spectra to the spaces in which pixels are compared: PCA and MNF, and the context filter."""
