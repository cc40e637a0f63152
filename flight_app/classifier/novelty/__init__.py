"""What a model was never taught: each pixel's score, the finds, and the pixels to ask about."""
