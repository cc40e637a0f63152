"""The flight dictionary in other people's forms."""
