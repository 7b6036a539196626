"""Root finding, differences and linear algebra: arrays in, arrays out."""
