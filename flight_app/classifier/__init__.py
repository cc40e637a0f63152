"""The classification pipeline: arrays in, arrays out. docs/method.md explains the steps."""
