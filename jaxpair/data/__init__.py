"""Names and files in, edges out."""
