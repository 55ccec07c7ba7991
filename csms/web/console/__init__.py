"""The operator's console: pages that read and change the site through the REST API."""
