//! A compiled graph, and a buffer to run it in.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use super::kernels::{Processor, Sealed, WIDTH};
use super::{Graph, NodeId, plan};

/// Where the inputs and the outputs are.
type Places = FxHashMap<NodeId, Range<usize>>;

/// Stages of instructions over one buffer. A stage may read what earlier stages left there.
#[derive(Debug)]
pub struct Program {
    stages: Vec<Sealed>,
    places: Places,
    constants: Vec<(usize, Arc<[f64]>)>,
    size: usize,
    /// The buffers of machines that are done with.
    spares: Mutex<Vec<Vec<f64>>>,
}

impl Program {
    /// Each stage computes its outputs, apart from all that an earlier stage computed. The outputs must pass
    /// `Graph::verify_order`, or be derivatives of nodes that do.
    pub fn compile(graph: &Graph, stages: &[Vec<NodeId>]) -> Arc<Program> {
        Arc::new(plan::compile(graph, stages))
    }

    pub(super) fn new(stages: Vec<Sealed>, places: Places, constants: Vec<(usize, Arc<[f64]>)>, size: usize) -> Self {
        let size = stages.iter().map(Sealed::reach).fold(size, usize::max);
        Program { stages, places, constants, size, spares: Mutex::default() }
    }

    /// The memory of one machine.
    pub fn bytes(&self) -> usize {
        self.size * size_of::<f64>()
    }

    fn buffer(&self) -> Vec<f64> {
        self.spares.lock().ok().and_then(|mut spares| spares.pop()).unwrap_or_else(|| {
            let mut buffer = vec![0.0; self.size + WIDTH];
            let start = aligned(&buffer);
            for (address, values) in &self.constants {
                buffer[start + address..][..values.len()].copy_from_slice(values);
            }
            buffer
        })
    }
}

/// The first element that is at the start of a cache line.
fn aligned(buffer: &[f64]) -> usize {
    buffer.as_ptr().align_offset(WIDTH * size_of::<f64>()).min(WIDTH)
}

/// Running allocates nothing. Each thread needs a machine of its own.
pub struct Machine {
    program: Arc<Program>,
    processor: Processor,
    buffer: Vec<f64>,
    start: usize,
}

impl Machine {
    /// An input is 0 until some machine of this program sets it.
    pub fn new(program: &Arc<Program>) -> Machine {
        Machine::on(program, Processor::fastest())
    }

    pub(super) fn on(program: &Arc<Program>, processor: Processor) -> Machine {
        let buffer = program.buffer();
        Machine { program: program.clone(), processor, start: aligned(&buffer), buffer }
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

impl Drop for Machine {
    fn drop(&mut self) {
        if let Ok(mut spares) = self.program.spares.lock() {
            spares.push(std::mem::take(&mut self.buffer));
        }
    }
}
