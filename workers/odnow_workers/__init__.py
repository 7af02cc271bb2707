"""The stage job and the worker process."""
