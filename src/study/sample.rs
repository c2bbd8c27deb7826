//! Draws from the posterior, summarised.
