"""Sensor, payload and station as three processes."""
