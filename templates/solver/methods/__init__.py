"""The methods of integration, and the two step loops: `adaptive` and `grid`.

What a method must do is written out at `Stepper`, in `core/system.py`. `runge_kutta` is the shortest.
"""
