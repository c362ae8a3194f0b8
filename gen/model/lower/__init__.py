"""Rewrites a model's records into plainer ones: the normal form, hidden states, and events that need no queue."""
