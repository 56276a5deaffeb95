"""From any source of records to its cells."""
