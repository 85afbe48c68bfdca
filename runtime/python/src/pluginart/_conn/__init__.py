"""Calls in both directions over one connection."""
