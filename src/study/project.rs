//! Projections of a fitted stock.
