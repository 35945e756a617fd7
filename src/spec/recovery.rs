//! Specs of `kind = "recovery"`.

use nalgebra::DVector;
use schemars::JsonSchema;
use serde::Deserialize;

use super::values::{Context, Source, Term};
use crate::data::Values;
use crate::error::{Error, Result};
use crate::recovery::{self, Basis, Formulation, Problem, Sensing};
use crate::warning::Warning;

super::job::spec_table! {
    /// A sparse recovery problem.
    RecoverySpec {
        data: Option<Data>,
        synthetic: Option<Synthetic>,
        #[serde(default)]
        model: Model,
    }
}

/// Either `signal`, or `measurements` with one of `matrix` and `kernel`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Data {
    /// One row for each measurement.
    matrix: Option<Source>,
    /// Of a centred convolution.
    kernel: Option<Source>,
    measurements: Option<Source>,
    /// Samples with gaps to fill.
    signal: Option<Source>,
    /// The true signal, for the mean squared error.
    truth: Option<Source>,
}

/// Spikes of ±1, a standard normal matrix and Gaussian noise.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Synthetic {
    /// Default 1024.
    length: Option<Term>,
    /// Default 512.
    measurements: Option<Term>,
    /// Default 10.
    spikes: Option<Term>,
    /// The standard deviation; default 0.001.
    noise: Option<Term>,
    /// Default 1.
    seed: Option<Term>,
}

/// At most one of `radius`, `penalty` and `noise`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
struct Model {
    /// Minimise ½‖Ax − y‖² with ‖x‖₁ ≤ radius.
    radius: Option<Term>,
    /// Minimise ½‖Ax − y‖² + penalty·‖x‖₁.
    penalty: Option<Term>,
    /// Minimise ‖x‖₁ with ‖Ax − y‖₂ ≤ noise.
    noise: Option<Term>,
    basis: Option<Basis>,
    /// Allow no negative coefficient.
    nonnegative: bool,
    /// Of each coefficient in the norm; zero leaves it free.
    weights: Option<Source>,
    /// Refit the support by least squares.
    debias: bool,
    /// Add a free constant to every measurement.
    intercept: bool,
    /// Weight each coefficient by the size of its column.
    standardize: bool,
}

/// What the files said besides their numbers.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    pub sample_rate: Option<u32>,
    /// The headings of the matrix's columns.
    pub features: Vec<String>,
}

impl RecoverySpec {
    pub fn build(&self, context: &mut Context, warnings: &mut Vec<Warning>) -> Result<(Problem, Origin)> {
        let mut model = self.model.build(context)?;
        match (&self.data, &self.synthetic) {
            (Some(data), None) => {
                if data.signal.is_some() && model.basis.is_none() {
                    model.basis = Some(Basis::Dct);
                    warnings.push(Warning::AssumedBasis);
                }
                data.build(model, context)
            }
            (None, Some(synthetic)) => Ok((synthetic.build(model, context)?, Origin::default())),
            _ => Err(Error::invalid("a recovery spec needs one of [data] and [synthetic]").at(&["synthetic"]).on_key()),
        }
    }
}

impl Model {
    fn build(&self, context: &mut Context) -> Result<recovery::Model> {
        let choices = [
            ("radius", &self.radius, Formulation::Radius as fn(f64) -> Formulation),
            ("penalty", &self.penalty, Formulation::Penalty),
            ("noise", &self.noise, Formulation::Noise),
        ];
        let given: Vec<_> =
            choices.into_iter().filter_map(|(key, term, make)| Some((key, term.as_ref()?, make))).collect();
        let formulation = match given[..] {
            [] => Formulation::CrossValidated,
            [(key, term, make)] => make(context.number(term, &["model", key])?),
            [(first, ..), (second, ..), ..] => {
                return Err(Error::invalid(format!("`{first}` and `{second}` exclude each other; give one"))
                    .at(&["model", second])
                    .on_key());
            }
        };
        let Self { basis, nonnegative, debias, intercept, standardize, .. } = *self;
        let weights =
            self.weights.as_ref().map(|weights| context.vector(weights, &["model", "weights"])).transpose()?;
        Ok(recovery::Model { formulation, basis, nonnegative, weights, debias, intercept, standardize })
    }
}

impl Synthetic {
    fn build(&self, mut model: recovery::Model, context: &Context) -> Result<Problem> {
        let count = |term: &Option<Term>, default, key| context.count(term.as_ref(), default, &["synthetic", key]);
        let shape = (count(&self.measurements, 512, "measurements")?, count(&self.length, 1024, "length")?);
        let (spikes, seed) = (count(&self.spikes, 10, "spikes")?, count(&self.seed, 1, "seed")? as u64);
        let noise = context.number_or(self.noise.as_ref(), 1e-3, &["synthetic", "noise"])?;
        if model.formulation == Formulation::CrossValidated {
            model.formulation = Formulation::Radius(spikes as f64);
        }
        recovery::Synthetic::new(shape, spikes, noise, seed)
            .map_err(|error| error.at(&["synthetic"]))?
            .into_problem(model)
    }
}

impl Data {
    fn build(&self, model: recovery::Model, context: &mut Context) -> Result<(Problem, Origin)> {
        let mut origin = Origin::default();
        let (key, source) = match (&self.signal, &self.measurements, &self.matrix, &self.kernel) {
            (Some(signal), None, None, None) => ("signal", signal),
            (None, Some(measurements), Some(_), None) | (None, Some(measurements), None, Some(_)) => {
                ("measurements", measurements)
            }
            _ => {
                return Err(Error::invalid(
                    "the data must be a `signal`, or `measurements` with one of `matrix` and `kernel`",
                )
                .at(&["data"]));
            }
        };
        let mut y = context.read(source, &["data", key], |array| {
            origin.sample_rate = array.sample_rate.filter(|_| self.matrix.is_none());
            if key == "signal" { array.with_gaps() } else { array.complete()? }.into_vector()
        })?;
        let (sensing, owner) = if let Some(matrix) = &self.matrix {
            let array = context.read(matrix, &["data", "matrix"], |array| array.complete())?;
            let (rows, columns) = array.shape();
            if rows != y.len() {
                let error = Error::invalid(format!(
                    "{} has {rows} rows, but {} has {} entries",
                    matrix.label("matrix"),
                    source.label(key),
                    y.len()
                ));
                let help = if columns == y.len() {
                    "transpose the matrix"
                } else {
                    "`extragrad inspect FILE` shows how a file is read"
                };
                return Err(error.help(help).at(&["data", key]));
            }
            origin.features = if model.basis.is_none() { array.headings } else { Vec::new() };
            let sensing = match array.values {
                Values::Dense(matrix) => Sensing::dense(matrix),
                Values::Sparse(matrix) => Sensing::sparse(matrix),
            };
            (sensing, format!("{} has {columns} columns", matrix.label("matrix")))
        } else {
            let (length, kept) = (y.len(), (0..y.len()).filter(|&k| !y[k].is_nan()).collect::<Vec<usize>>());
            y = DVector::from_iterator(kept.len(), kept.iter().map(|&k| y[k]));
            let sensing = match &self.kernel {
                Some(kernel) => Sensing::convolution(&context.vector(kernel, &["data", "kernel"])?, length),
                None => Sensing::samples(kept, length),
            };
            (sensing, format!("{} has {length} samples", source.label(key)))
        };
        let length = sensing.shape().1;
        let problem = Problem::new(sensing, y, model)?;
        let Some(source) = &self.truth else { return Ok((problem, origin)) };
        let truth = context.vector(source, &["data", "truth"])?;
        if truth.len() != length {
            return Err(Error::invalid(format!("{owner}, but {} has {} entries", source.label("truth"), truth.len()))
                .at(&["data", "truth"]));
        }
        Ok((problem.with_truth(truth)?, origin))
    }
}
