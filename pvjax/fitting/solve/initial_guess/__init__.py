"""Where a polish starts when there is no search and the user gives no start."""
