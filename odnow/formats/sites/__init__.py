"""Counting sites as agencies describe them, and the links that they are on."""
