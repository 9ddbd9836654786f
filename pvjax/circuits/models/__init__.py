"""The circuits beyond parallel diodes, one a file. `circuits/registry.py` names them."""
