"""--encoder: a pretrained multilingual encoder as more evidence for the refiner. Only its use imports torch."""
