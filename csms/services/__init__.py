"""What a person or program can ask for, once, for HTTP and MQTT alike."""
