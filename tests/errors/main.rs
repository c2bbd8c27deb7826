//! What sqm says of bad specs and tables.

#[path = "../../src/diagnostic/codes.rs"]
mod codes;
#[path = "../common/mod.rs"]
mod common;

mod edits;
mod fits;
mod limits;
mod manual;
mod mutations;
mod reports;
mod writing;
