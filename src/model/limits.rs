//! Limits far above real use, so that a slip is refused before it takes the machine's memory.

/// All of a spec's files together.
pub const SPEC_BYTES: usize = 4 << 20;
pub const INCLUDE_DEPTH: usize = 16;
pub const FILES: usize = 256;
/// Bytes that the tables read so far may take, for another to be read.
pub const TABLE_MEMORY: usize = 256 << 20;
/// Coordinates on one axis.
pub const AXIS: usize = 1_000_000;
/// Coordinates on all the declared axes together.
pub const COORDINATES: usize = 2_000_000;
pub const TIME_STEPS: usize = 100_000;
/// Cells in one value.
pub const CELLS: usize = 16_000_000;
/// Cells in all the values of a model. Most are never stored, as chains of operations are fused.
pub const GRAPH_CELLS: usize = 1_000_000_000;
/// Cells that are known from the data, and so are stored: 800 MB.
pub const DATA_CELLS: usize = 100_000_000;
/// Formulas inside formulas, through definitions and functions.
pub const DEPTH: usize = 1200;
/// Parts of formulas, with each function counted for each call.
pub const STEPS: usize = 200_000;
/// Elements of all the parameters together, random effects too.
pub const PARAMETERS: usize = 1_000_000;
/// Classes whose equilibrium is solved as one system: those of one age, or all if the cycle has no ageing.
pub const EQUILIBRIUM: usize = 200;
pub const HYPOTHESES: usize = 2000;
/// Hypotheses that extend each other in a line.
pub const EXTENDS_DEPTH: usize = 64;
/// Edits in one model.
pub const EDITS: usize = 2000;
/// Errors and warnings that are shown for one model.
pub const REPORTS: usize = 200;
/// Models in one comparison.
pub const GRID: usize = 10_000;
/// `root` and `argmax` inside each other. Each level writes its formula out sixteen times.
pub const SOLVING: usize = 3;
/// The bytes of a thread's stack, since deep formulas are worked out by recursion. Only the part in use takes memory.
pub const STACK: usize = 64 << 20;
