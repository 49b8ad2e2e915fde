"""Makes the weights that sparkalign ships. It is not part of the package."""
