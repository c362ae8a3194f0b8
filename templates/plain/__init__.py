"""The templates of a plain module and of its harness. `module.py.jinja` lists the parts."""
