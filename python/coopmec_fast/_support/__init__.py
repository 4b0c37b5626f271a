"""Small general tools that know nothing of the model."""
