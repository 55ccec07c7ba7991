"""Wire the parts into a running server, on one node or several."""
