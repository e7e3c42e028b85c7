"""Small readers, each of one file format or layout. `catalogue` lists them all."""
