"""Simulated twins of the devices, around one simulated motor."""
