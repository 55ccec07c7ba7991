"""The central system. Internal: its public faces are the command, site.toml and the HTTP API."""
