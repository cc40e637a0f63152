"""Which pixels an analyst is asked about, and what is made of the answers."""
