"""What modules, harnesses and reports are made from."""
