"""Runs functions over partitions, on Spark or on threads of this process."""
