"""Who may charge: cards, and what is known of their drivers."""
