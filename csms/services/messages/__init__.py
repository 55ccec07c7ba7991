"""The e-mails that drivers have asked for: when each is due, what it says, and sending it once."""
