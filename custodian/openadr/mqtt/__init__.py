"""Notifications by MQTT: each client's topics, what is published there, and who may sign in to the broker."""
