"""The HTTP API. Every route is `async`, and so runs on the loop that owns the site."""
