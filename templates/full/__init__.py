"""The templates of a model's own part of a full module, and of its harness."""
