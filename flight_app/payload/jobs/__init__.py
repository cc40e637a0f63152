"""Which capture is processed next, and how each job ends."""
