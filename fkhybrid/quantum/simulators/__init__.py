"""The state-vector simulators that can run the fast path, and the choice between them."""
