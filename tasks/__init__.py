"""One thin task per stage: load inputs, call the library, store the result."""
