"""The numerical code of a generated module.

The emitter joins the files that a model needs into one, dropping their relative
imports, so each top-level name must be unique among the files that can meet.
"""
