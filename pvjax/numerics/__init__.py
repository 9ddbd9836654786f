"""Traced JAX that knows no physics: roots, tiny linear algebra, short loops and the exponential."""
