"""The sources of error of docs/model.md, each a small function under its formula."""
