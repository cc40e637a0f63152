"""What a model and its rules would do on board, over an archive with truths. docs/validation.md describes it."""
