"""A file of measurements in, checked columns of numbers out."""
