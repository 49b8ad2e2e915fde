"""A corpus sorted into the pairs that are kept and those that are dropped."""
