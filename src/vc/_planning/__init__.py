"""Designs before there are data: batches, search and simulation."""
