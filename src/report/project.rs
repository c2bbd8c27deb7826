//! Projections as text, JSON and tables.
