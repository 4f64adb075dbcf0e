"""An integrated population model of hoopoes."""
