"""The checks of a generated harness. The emitter joins those that a model calls for."""
