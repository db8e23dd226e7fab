"""Functions, outside models and wrapped models, as policies."""
