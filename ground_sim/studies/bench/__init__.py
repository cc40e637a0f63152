"""Speed, memory and size on synthetic captures. docs/performance.md has the method and the figures."""
