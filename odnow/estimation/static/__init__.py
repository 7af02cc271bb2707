"""One period of the day as a whole: assignment, and the spread of demand from day to day."""
