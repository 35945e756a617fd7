//! A recovery problem: its data and model, and the solves that the model calls for.

use std::time::Instant;

use nalgebra::DVector;
use nalgebra_sparse::CscMatrix;

use super::basis::Transform;
use super::centred::{Centred, centre};
use super::lasso::Lasso;
use super::optimum::{Optimum, optimise, refit};
use super::validation::{FOLDS, cross_validate, follow_path};
use super::{Formulation, Model, Path, Sensing, Solution};
use crate::engine::sets::{L1, Level};
use crate::engine::{Answer, Settings};
use crate::error::{Error, Result, brief};
use crate::limits;
use crate::linalg::{Columns, all_finite, norm_l1, norm_max, with_threads_awake};
use crate::warning::Warning;

/// The vectors of the signal's length that a solve holds at once.
const VECTORS: usize = 20;
/// Squares of data outside this range would overflow or vanish.
const REPRESENTABLE: std::ops::Range<f64> = 1e-70..1e70;

/// Measurements of a sparse signal, ready to be solved for.
pub struct Problem {
    operator: Box<dyn Columns>,
    pub(crate) measurements: Vec<f64>,
    model: Model,
    pub(crate) truth: Option<DVector<f64>>,
    /// Where the measurements lie, if they are samples of the signal itself.
    pub(crate) positions: Option<Vec<usize>>,
    pub(crate) warm: Option<Vec<f64>>,
    /// The time that preparing the operator took, until a solve has reported it.
    preparation: f64,
}

impl Problem {
    /// Checks that the parts fit together.
    pub fn new(sensing: Sensing, measurements: DVector<f64>, model: Model) -> Result<Self> {
        sensing.validate()?;
        let (rows, columns) = sensing.shape();
        let refuse = |fault: String| Err(Error::invalid(fault).at(&["data", "measurements"]));
        if measurements.len() != rows {
            return refuse(format!("the operator has {rows} rows, but there are {} measurements", measurements.len()));
        }
        if let Some(k) = measurements.iter().position(|y| !y.is_finite()) {
            return refuse(format!("measurement {} is {}", k + 1, measurements[k]));
        }
        let largest = norm_max(measurements.as_slice());
        if largest > 0.0 && !REPRESENTABLE.contains(&largest) {
            return refuse(format!(
                "measurements of size {} are too far from 1 to be squared; change their unit",
                brief(largest)
            ));
        }
        model.validate(columns)?;
        limits::reserve(VECTORS * rows.max(columns))?;
        let (began, positions) = (Instant::now(), sensing.positions().map(<[usize]>::to_vec));
        let (operator, measurements) = (sensing.into_operator(model.basis), measurements.data.into());
        Ok(Self {
            operator,
            measurements,
            model,
            truth: None,
            positions,
            warm: None,
            preparation: began.elapsed().as_secs_f64(),
        })
    }

    /// Makes solutions report their mean squared error against this signal.
    pub fn with_truth(self, truth: DVector<f64>) -> Result<Self> {
        let fault = match self.operator.shape().1 {
            length if truth.len() != length => {
                format!("the truth has {} entries, but the signal has {length}", truth.len())
            }
            _ if !all_finite(truth.as_slice()) => "the truth has an entry that is not finite".to_owned(),
            _ => return Ok(Self { truth: Some(truth), ..self }),
        };
        Err(Error::invalid(fault).at(&["data", "truth"]))
    }

    /// Changes the formulation for later solves.
    pub fn set_formulation(&mut self, formulation: Formulation) -> Result<()> {
        formulation.validate().map(|()| self.model.formulation = formulation)
    }

    /// Starts later solves from an earlier solution.
    pub fn warm_start(&mut self, solution: &Solution) {
        self.warm = Some(solution.coefficients.as_ref().unwrap_or(&solution.signal).as_slice().to_vec());
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        self.operator.shape()
    }

    pub(crate) fn describe(&self) -> String {
        let ((rows, columns), Model { formulation, basis, .. }) = (self.shape(), &self.model);
        let basis = basis.map(|basis| format!(", in the basis {basis:?}")).unwrap_or_default();
        format!("{rows} measurements of {columns} unknowns; {formulation:?}{basis}").to_lowercase()
    }

    /// Runs `work` on the operator, measurements and set, centred and standardised as the model asks.
    /// It returns coefficients, and this adds their intercept.
    fn prepared<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Columns, &[f64], L1) -> Result<(T, Vec<f64>)>,
    ) -> Result<(T, Vec<f64>, Option<f64>)> {
        let model = &self.model;
        let with_set = |operator: &mut dyn Columns, y: &[f64]| {
            let mut weights = model.weights.as_ref().map(|weights| weights.as_slice().to_vec());
            if model.standardize {
                for (j, weight) in weights.get_or_insert_with(|| vec![1.0; operator.shape().1]).iter_mut().enumerate() {
                    let unknown = || {
                        Error::invalid("`standardize` needs the size of each column, which this operator does not give")
                    };
                    let energy = operator.column_energy(j).ok_or_else(|| unknown().at(&["model", "standardize"]))?;
                    *weight *= if energy > 0.0 { (energy / y.len() as f64).sqrt() } else { 1.0 };
                }
            }
            let set = L1 { level: Level::Radius(0.0), weights, nonnegative: model.nonnegative };
            with_threads_awake(y.len() * operator.shape().1, || work(operator, y, set))
        };
        if !model.intercept {
            return with_set(&mut *self.operator, &self.measurements).map(|(optimum, x)| (optimum, x, None));
        }
        let (mut operator, mut y) = (Centred::new(&mut *self.operator), self.measurements.clone());
        let mean = centre(&mut y);
        let (optimum, x) = with_set(&mut operator, &y)?;
        let intercept = if x.is_empty() { mean } else { mean - operator.offset(&x) };
        Ok((optimum, x, Some(intercept)))
    }

    pub(crate) fn check(&self, settings: &Settings) -> Result<()> {
        settings.refuse_feedback()?;
        settings.refuse_starts()?;
        settings.validate(self.shape().1)
    }

    /// Recovers the signal. Only settings or a warm start that do not suit the problem are errors.
    pub fn solve(&mut self, settings: &Settings) -> Result<Solution> {
        let (began, (rows, unknowns)) = (Instant::now(), self.shape());
        self.check(settings)?;
        let start = self.warm.clone().or(settings.chosen_start(unknowns)?).unwrap_or_else(|| vec![0.0; unknowns]);
        if start.len() != unknowns {
            return Err(Error::invalid(format!(
                "the warm start has {} unknowns, but the problem has {unknowns}",
                start.len()
            )));
        }
        let Model { mut formulation, debias, intercept, basis, .. } = self.model;
        if formulation == Formulation::CrossValidated && rows < FOLDS {
            let error =
                Error::invalid(format!("cross-validation needs at least {FOLDS} measurements, and there are {rows}"));
            return Err(error.help("give a `radius`, a `penalty` or a `noise`").at(&["model"]));
        }
        let mut cross_validation = None;
        let (optimum, x, intercept) = self.prepared(|operator, y, set| {
            if formulation == Formulation::CrossValidated {
                formulation = Formulation::Penalty(
                    cross_validation.insert(cross_validate(operator, y, &set, intercept, settings)?).chosen,
                );
            }
            let cut_short = cross_validation.is_some() && settings.is_spent(began);
            let rest = Settings { previous: settings.previous.clone(), ..settings.continued(began) };
            let mut optimum = optimise(Lasso::new(operator, y, set.clone()), formulation, &start, &rest)?;
            if cut_short {
                optimum.answer.run.cut_short(settings);
            } else if debias && optimum.answer.run.status.is_success() {
                optimum = refit(operator, y, set, optimum, &settings.continued(began))?;
            }
            let x = std::mem::take(&mut optimum.answer.point);
            Ok((optimum, x))
        })?;

        let Optimum { answer: Answer { mut run, .. }, objective, gap, misfit, radius, penalty } = optimum;
        if let Some(folds) = cross_validation.as_ref().map(|choice| choice.folds).filter(|&folds| folds < FOLDS) {
            run.warn(Warning::FewFolds { done: folds, planned: FOLDS });
        }
        let (support, l1_norm) = ((0..unknowns).filter(|&j| x[j] != 0.0).collect(), norm_l1(&x));
        let (mut signal, mut coefficients) = (DVector::from_vec(x), None);
        if let Some(basis) = basis {
            coefficients = Some(signal.clone());
            Transform::new(basis, unknowns).synthesise(signal.as_mut_slice());
        }
        if self.positions.is_some() {
            // A constant in every sample of a signal is part of that signal.
            signal.add_scalar_mut(intercept.unwrap_or(0.0));
        }
        run.seconds.solve = began.elapsed().as_secs_f64() + std::mem::take(&mut self.preparation);
        let (mse, residual_norm) =
            (self.truth.as_ref().map(|truth| (&signal - truth).norm_squared() / unknowns as f64), misfit.sqrt());
        Ok(Solution {
            run,
            objective,
            gap,
            residual_norm,
            l1_norm,
            radius,
            penalty,
            mse,
            intercept,
            cross_validation,
            support,
            signal,
            coefficients,
        })
    }

    /// The least penalty that keeps every penalised coefficient at zero, if none is free: where a path starts.
    pub fn largest_penalty(&mut self) -> Result<f64> {
        Ok(self.prepared(|operator, y, set| Ok((Lasso::new(operator, y, set).data.top, Vec::new())))?.0)
    }

    /// Solves the penalised problem for each of `penalties`, each from the last. Falling order is fastest.
    pub fn path(&mut self, penalties: &[f64], settings: &Settings) -> Result<Path> {
        let (began, unknowns) = (Instant::now(), self.shape().1);
        penalties.iter().try_for_each(|&penalty| Formulation::Penalty(penalty).validate())?;
        if penalties.is_empty() || settings.tolerance == 0.0 {
            return Err(Error::invalid("a path needs at least one penalty, and a positive tolerance"));
        }
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        let mut keep = |x: &[f64]| {
            indices.extend((0..unknowns).filter(|&j| x[j] != 0.0));
            values.extend(indices[values.len()..].iter().map(|&j| x[j]));
            starts.push(values.len());
            true
        };
        let (mut run, ..) = self.prepared(|operator, y, set| {
            Ok((follow_path(Lasso::new(operator, y, set), penalties, &mut keep, settings)?, Vec::new()))
        })?;
        run.seconds.solve = began.elapsed().as_secs_f64();
        let coefficients = CscMatrix::try_from_csc_data(unknowns, starts.len() - 1, starts, indices, values)
            .expect("each column is sorted");
        Ok(Path { run, coefficients })
    }
}
