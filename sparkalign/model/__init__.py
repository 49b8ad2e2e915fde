"""What a model is: its settings, the t table, the alignment models, the refiner, and its saved form."""
