"""Extracts on the ground: from segments to pieces, and from pieces to an ENVI cube."""
