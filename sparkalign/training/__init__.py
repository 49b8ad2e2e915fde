"""From a request to a trained model: the plan and the recipe, the iteration loop, its jobs and its checkpoints."""
