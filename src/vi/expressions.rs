//! An operator that is given by expressions, compiled with its sparse Jacobian.

use crate::expr::{Buffer, Entries, Expr, Graph, Id, Kernel, Output};
use crate::linalg::Place;

/// The buffers of its kernels.
pub(super) const UNKNOWNS: usize = 0;
const OUTPUT: usize = 1;

pub(super) struct Expressions {
    /// As it was before it was differentiated.
    graph: Graph,
    pub names: Vec<String>,
    components: Vec<Id>,
    values: Kernel,
    magnitudes: Kernel,
    /// Absent if it is past the limit on operations.
    jacobian: Option<Jacobian>,
    pub at_zero: Vec<f64>,
}

struct Jacobian {
    places: Vec<Place>,
    entries: Vec<f64>,
    kernel: Kernel,
}

fn prepared(values: &[Expr<'_>], build: fn(&[Output<'_>]) -> Kernel) -> Kernel {
    let mut kernel = build(&Output::list(OUTPUT, 0, values));
    kernel.prepare(&[]);
    kernel
}

fn run(kernel: &mut Kernel, x: &[f64], out: &mut [f64]) {
    kernel.run_once(&mut [Buffer::read(x, 0), Buffer::write(out, 0)]);
}

impl Expressions {
    pub fn new(components: &[Expr<'_>], names: Vec<String>) -> Self {
        let graph = components[0].graph;
        let stated = graph.clone();
        let mut values = prepared(components, Kernel::compiled);
        let jacobian = graph.sparse_derivatives(components, &graph.inputs(UNKNOWNS, 0..names.len())).ok();
        let jacobian = jacobian.map(|Entries { places, values: entries }| Jacobian {
            kernel: prepared(&entries, Kernel::compiled),
            entries: vec![0.0; places.len()],
            places,
        });
        let mut at_zero = vec![0.0; names.len()];
        run(&mut values, &vec![0.0; names.len()], &mut at_zero);
        Self {
            graph: stated,
            names,
            components: components.iter().map(|component| component.id).collect(),
            values,
            magnitudes: prepared(&graph.magnitudes(components), Kernel::interpreted),
            jacobian,
            at_zero,
        }
    }

    pub fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        run(&mut self.values, x, out);
    }

    pub fn magnitudes(&mut self, x: &[f64], out: &mut [f64]) {
        run(&mut self.magnitudes, x, out);
    }

    pub fn has_jacobian(&self) -> bool {
        self.jacobian.is_some()
    }

    pub fn linearise(&mut self, x: &[f64]) {
        if let Some(jacobian) = &mut self.jacobian {
            run(&mut jacobian.kernel, x, &mut jacobian.entries);
        }
    }

    pub fn entries(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let Some(jacobian) = &self.jacobian else { return };
        for (&(i, j), &entry) in jacobian.places.iter().zip(&jacobian.entries) {
            visit(i as usize, j as usize, entry);
        }
    }

    pub fn explain_failure(&self, x: &[f64]) -> Option<String> {
        let mut image = vec![0.0; x.len()];
        run(&mut self.values.clone(), x, &mut image);
        let failed = image.iter().position(|value| !value.is_finite())?;
        let symbol = |k: usize| (self.names[k].as_str(), self.graph.input(UNKNOWNS, k), x[k]);
        let cause =
            self.graph.at(self.components[failed]).explain_failure(&Vec::from_iter((0..x.len()).map(symbol)))?;
        Some(format!("component {} is not finite: {cause}; give a `start` inside its domain", failed + 1))
    }
}
