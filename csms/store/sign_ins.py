"""Drivers' sign-in links and signed-in phones, as they are stored."""
