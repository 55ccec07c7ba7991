"""Who may use the API and the console: logins, tokens, roles, and the audit log."""
