"""Runs mechanisms through a site's own history, with no sockets."""
