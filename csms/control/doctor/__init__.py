"""Commission a charger: try what the server will ask of it, and say what works."""
