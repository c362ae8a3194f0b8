"""The templates of a report."""
