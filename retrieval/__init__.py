"""Physics and inversion: arrays in, arrays out. `retrieval.estimation` is the public part."""
