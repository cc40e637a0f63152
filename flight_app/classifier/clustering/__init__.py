"""Labels without an analyst: the rank-constrained graph, and the mixture."""
