"""Redis: keys, codecs, atomic commits and the job queue."""
