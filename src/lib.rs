//! sqm: a declarative language for fisheries stock assessment.
