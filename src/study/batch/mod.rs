//! Many fits run in parallel, saved as they end, resumed and shared among machines.
