//! Posterior draws as text, JSON and tables.
