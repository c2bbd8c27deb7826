//! A compiled graph, and a buffer to run it in.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::kernels::{Processor, Sealed, WIDTH};
use super::{Circular, Graph, NodeId, plan};

/// Stages of instructions over one buffer. A stage may read what earlier stages left there.
#[derive(Debug)]
pub struct Program {
    pub(super) stages: Vec<Sealed>,
    /// Where the inputs and the outputs are.
    pub(super) places: FxHashMap<NodeId, Range<usize>>,
    pub(super) constants: Vec<(usize, Arc<[f64]>)>,
    pub(super) size: usize,
}

impl Program {
    /// Each stage computes its outputs, apart from all that an earlier stage computed.
    pub fn compile(graph: &Graph, stages: &[Vec<NodeId>]) -> Result<Arc<Program>, Circular> {
        plan::compile(graph, stages).map(Arc::new)
    }
}

/// Running allocates nothing. Each thread needs a machine of its own.
pub struct Machine {
    program: Arc<Program>,
    processor: Processor,
    buffer: Vec<f64>,
    /// Where the buffer is aligned to a cache line.
    start: usize,
}

impl Machine {
    pub fn new(program: &Arc<Program>) -> Machine {
        Machine::on(program, Processor::fastest())
    }

    pub(super) fn on(program: &Arc<Program>, processor: Processor) -> Machine {
        let size = program.stages.iter().map(Sealed::reach).fold(program.size, usize::max);
        let mut buffer = vec![0.0; size + WIDTH];
        let start = buffer.as_ptr().align_offset(WIDTH * size_of::<f64>()).min(WIDTH);
        for (address, values) in &program.constants {
            buffer[start + address..][..values.len()].copy_from_slice(values);
        }
        Machine { program: program.clone(), processor, buffer, start }
    }

    /// An input that no stage reads is ignored.
    pub fn set(&mut self, input: NodeId, values: &[f64]) {
        if let Some(place) = self.program.places.get(&input) {
            self.buffer[self.start..][place.clone()].copy_from_slice(values);
        }
    }

    pub fn run(&mut self, stage: usize) {
        self.program.stages[stage].run(self.processor, &mut self.buffer[self.start..]);
    }

    pub fn get(&self, output: NodeId) -> &[f64] {
        &self.buffer[self.start..][self.program.places[&output].clone()]
    }
}
