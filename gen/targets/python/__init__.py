"""What the targets in Python share: names, expressions, text, and the runs that make loops."""
