"""Internal: competing risks, as a survival model for each cause and a record that joins them."""
