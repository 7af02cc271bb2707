"""What each detector will read, and the events that its readings show."""
