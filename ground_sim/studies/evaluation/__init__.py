"""The paper's method and tables, beside the flight pipeline and common baselines."""
