"""Load and uptime, as they are stored."""
