//! Comparisons and selections as text, JSON and tables.
