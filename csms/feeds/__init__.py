"""What the site learns from outside."""
