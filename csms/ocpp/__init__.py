"""OCPP-J: connections, frames, and one adapter for each version onto the site's own terms."""
