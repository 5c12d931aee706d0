"""The sampler that simulates every consumer behind aggregate sales."""
