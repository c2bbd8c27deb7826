//! Diagnostics of a fit: profiles, retrospectives, simulation tests and weights.
