"""The kinds of observation of docs/model.md, each as rows that are linear in the cells."""
