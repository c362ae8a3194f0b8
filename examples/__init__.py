"""The example models that `odesmith init` offers."""
