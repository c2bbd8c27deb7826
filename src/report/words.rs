//! A model in words.
