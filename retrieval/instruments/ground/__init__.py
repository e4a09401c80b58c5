"""Upward-looking radiometers."""
