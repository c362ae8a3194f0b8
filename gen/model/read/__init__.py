"""A model's keys in, checked records out."""
