//! Rival hypotheses: compared, and selected stepwise.
