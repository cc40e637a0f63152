"""Everything on disk, and what its errors mean."""
