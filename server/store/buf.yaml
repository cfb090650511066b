# Stored data has only to stay readable, so fields may be renamed.
version: v2
breaking:
  use:
    - WIRE
