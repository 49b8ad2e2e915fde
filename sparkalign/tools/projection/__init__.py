"""Labelled spans carried from one side of a pair to the other."""
