"""The public API. Each part imports its work late, so that `import rtsdsl` is instant."""
