"""Other people's files in; columns, or the text of a model file, out."""
