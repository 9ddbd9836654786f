"""From curves to problems, and from their answers to the table of fits."""
