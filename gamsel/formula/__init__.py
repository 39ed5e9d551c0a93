"""Internal: text and a frame -> checked columns and term specs."""
