"""What every other part uses: errors, limits, names, arithmetic, metadata and files."""
