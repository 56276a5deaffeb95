"""Errors, checks of arguments, and the layout of tables."""
