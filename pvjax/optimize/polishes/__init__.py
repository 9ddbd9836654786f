"""Local methods that finish what a search or a linear start has begun."""
