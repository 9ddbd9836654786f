"""The option `weather`: conditions from a separate table, joined to curves by time.

`headings` decides which columns are the time and the module's conditions, `log` reads them and
leaves out what cannot be believed, and `join` gives each curve its nearest reading.
"""
