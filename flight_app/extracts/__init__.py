"""Extracts: the stored counts of chosen pixels and bands, in pieces that are each a CCSDS 123 compressed image."""
