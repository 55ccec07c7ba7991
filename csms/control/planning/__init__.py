"""Show the site to a mechanism, and run it."""
