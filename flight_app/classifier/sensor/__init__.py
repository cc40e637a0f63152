"""From a camera's counts to clean spectra: calibration, and the screening of bad pixels, columns and bands."""
