"""What stored runs say of the plant: its model, its frequency response, and why a prediction missed."""
