"""`python -m odesmith`."""

from .cli import main

main()
