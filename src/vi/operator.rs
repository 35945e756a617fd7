//! Maps from ℝⁿ to itself: the operator F, and the fixed-point map S.

use nalgebra::{DMatrix, DVector};

use crate::engine::Map;
use crate::error::{Error, Result};
use crate::expr::{Buffer, Graph, Id, Kernel, Output, Scope, check_name, parse};
use crate::linalg::{Dense, LinearOperator, add_scaled, all_finite};

/// Past this many unknowns a dense factorisation costs more than the first-order steps that it saves.
pub(super) const MOST_NEWTON_UNKNOWNS: usize = 1500;

/// A map from vectors to vectors of the same size.
pub struct Operator {
    pub(super) size: usize,
    kind: Kind,
}

enum Kind {
    Affine(Dense, Vec<f64>),
    Expressions(Box<Expressions>),
    Function(Box<Map>),
}

struct Expressions {
    graph: Graph,
    variables: Vec<String>,
    components: Vec<Id>,
    values: Kernel,
    /// Writes the entries that are not always zero.
    jacobian: Option<Kernel>,
}

impl Operator {
    /// x ↦ matrix·x + offset.
    pub fn affine(matrix: DMatrix<f64>, offset: &DVector<f64>) -> Result<Self> {
        let (rows, size) = matrix.shape();
        let (key, fault) = if rows != size || size == 0 {
            ("matrix", format!("the matrix must be square, not {rows} × {size}"))
        } else if offset.len() != size {
            ("offset", format!("the matrix has {size} rows, but the offset has {} entries", offset.len()))
        } else if !all_finite(matrix.as_slice()) || !all_finite(offset.as_slice()) {
            ("matrix", "the matrix and the offset must be finite".to_owned())
        } else {
            return Ok(Self { size, kind: Kind::Affine(Dense(matrix), offset.as_slice().to_vec()) });
        };
        Err(Error::invalid(fault).at(&[key]))
    }

    /// One expression in `variables` for each of them. They are differentiated and compiled.
    pub fn expressions(variables: &[&str], components: &[&str]) -> Result<Self> {
        Self::with_constants(variables, components, &[])
    }

    pub(crate) fn with_constants(variables: &[&str], components: &[&str], constants: &[(&str, f64)]) -> Result<Self> {
        let (graph, size) = (Graph::default(), variables.len());
        if components.len() != size || size == 0 {
            return Err(Error::invalid(format!("there are {size} variables, but {} components", components.len()))
                .at(&["components"]));
        }
        let mut scope: Scope =
            constants.iter().map(|&(name, value)| (name.to_owned(), graph.constant(value))).collect();
        for (k, &name) in variables.iter().enumerate() {
            let place = ["variables", &k.to_string()];
            check_name(name).map_err(|error| error.at(&place))?;
            if scope.insert(name.to_owned(), graph.input(0, k)).is_some() {
                return Err(Error::invalid(format!("the name `{name}` is used twice")).at(&place));
            }
        }
        let component = |(k, text): (usize, &&str)| {
            parse(&graph, text, &scope).map_err(|error| error.at(&["components", &k.to_string()]))
        };
        let components = components.iter().enumerate().map(component).collect::<Result<Vec<_>>>()?;
        let prepared = |outputs: &[Output<'_>]| {
            let mut kernel = Kernel::compiled(outputs);
            kernel.prepare(&[]);
            kernel
        };
        let rows = (size <= MOST_NEWTON_UNKNOWNS)
            .then(|| graph.jacobian(&components, &graph.inputs(0, 0..size)).ok())
            .flatten();
        let jacobian = rows.map(|rows| {
            let entries = (0..size * size).map(|k| (k, rows[k % size][k / size])).filter(|(_, entry)| !entry.is_zero());
            prepared(&entries.map(|(k, entry)| Output::set(1, k, entry)).collect::<Vec<_>>())
        });
        let (values, components) =
            (prepared(&Output::list(1, 0, &components)), components.iter().map(|value| value.id).collect());
        let variables = variables.iter().map(|&name| name.to_owned()).collect();
        Ok(Self {
            size,
            kind: Kind::Expressions(Box::new(Expressions { graph, variables, components, values, jacobian })),
        })
    }

    /// Rust code that overwrites its second argument with the image of its first.
    pub fn function(size: usize, map: impl FnMut(&[f64], &mut [f64]) + Send + 'static) -> Self {
        Self { size, kind: Kind::Function(Box::new(map)) }
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        match &mut self.kind {
            Kind::Affine(matrix, offset) => {
                matrix.apply(x, out);
                add_scaled(out, 1.0, offset);
            }
            Kind::Expressions(expressions) => {
                expressions.values.run_once(&mut [Buffer::read(x, 0), Buffer::write(out, 0)])
            }
            Kind::Function(map) => map(x, out),
        }
    }

    pub(super) fn has_jacobian(&self) -> bool {
        match &self.kind {
            Kind::Affine(..) => true,
            Kind::Expressions(expressions) => expressions.jacobian.is_some(),
            Kind::Function(_) => false,
        }
    }

    pub(super) fn jacobian(&mut self, x: &[f64], out: &mut DMatrix<f64>) {
        out.fill(0.0);
        match &mut self.kind {
            Kind::Affine(matrix, _) => out.copy_from(&matrix.0),
            Kind::Expressions(expressions) => {
                let buffers = &mut [Buffer::read(x, 0), Buffer::write(out.as_mut_slice(), 0)];
                expressions.jacobian.iter_mut().for_each(|kernel| kernel.run_once(buffers));
            }
            Kind::Function(_) => {}
        }
    }

    /// Describes the first component that is not finite at `x`.
    pub(super) fn explain_failure(&self, x: &[f64]) -> Option<String> {
        let Kind::Expressions(expressions) = &self.kind else { return None };
        let Expressions { graph, variables, components, .. } = &**expressions;
        let symbols: Vec<_> =
            variables.iter().zip(x).enumerate().map(|(k, (name, &x))| (name.as_str(), graph.input(0, k), x)).collect();
        let (k, cause) =
            components.iter().enumerate().find_map(|(k, &id)| Some((k, graph.at(id).explain_failure(&symbols)?)))?;
        Some(format!("component {} is not finite: {cause}; give a `start` inside its domain", k + 1))
    }
}
