"""Messages that wait to be sent, as they are stored."""
