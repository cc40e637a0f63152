"""`anchorline-flight --process`: one stored capture to a folder of results, with no sockets, key or store."""
