"""MQTT: the connection to a broker, and what the site says and hears on it."""
