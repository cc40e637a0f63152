"""The files that can be read on board: ENVI, HYPSO's raw captures, and labels. The ground reads them the same way."""
