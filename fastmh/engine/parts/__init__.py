"""A scan stored as a folder of parts, which can be shared among jobs and resumed."""
