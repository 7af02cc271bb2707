"""The recursive estimator, which revises the fit of a stage with a memory of earlier steps."""
