"""What `csms check` finds out about a site, without starting it."""
