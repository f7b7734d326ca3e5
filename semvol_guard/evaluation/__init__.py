"""Internal: compares methods on recorded rows, calibrates, and reports."""
