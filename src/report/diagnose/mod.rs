//! Diagnostics as text, JSON and tables.
