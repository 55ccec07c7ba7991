"""Changes of settings, as they are stored."""
