"""The `odnow` command."""
