"""Pure statistics on arrays. docs/method.md has the mathematics."""
