"""`anchorline train`: one model from all the labels of many captures."""
