"""Make the refiner's weights that sparkalign ships. This is not part of the package."""
