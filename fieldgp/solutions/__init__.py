"""What a solve returns: a scalar field, a displacement, or the fields of a system."""
