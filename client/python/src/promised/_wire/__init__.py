"""Converts between Python's values and the API's messages."""
