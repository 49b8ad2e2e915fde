"""A small network that turns a model's posteriors into better link probabilities. docs/refiner.md describes it."""
