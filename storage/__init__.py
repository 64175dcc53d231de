"""The versioned Parquet store."""
