"""From an outcome to tables, figures and data files."""
