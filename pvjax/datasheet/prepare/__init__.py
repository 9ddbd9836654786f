"""From a table or from curves to checked inputs of a method. pandas and NumPy, on the host."""
