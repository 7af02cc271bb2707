"""Files and feeds, in and out. Units and ids are converted here, once."""
