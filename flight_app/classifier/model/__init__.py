"""What is learned, its file, extending it, and the models of earlier releases."""
