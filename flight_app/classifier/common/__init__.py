"""What every step uses: streams of pixels, covariances, k-means and kernel regression."""
