"""A small network that takes a second look at a model's posteriors. docs/refiner.md describes it."""
