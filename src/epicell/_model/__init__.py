"""The model file: its schema, its expressions, and their checked meaning."""
