//! A variational inequality or an equilibrium problem, and its answer.

use std::time::Instant;

use nalgebra::{DMatrix, DVector};
use serde::Serialize;

use super::inequality::Inequality;
use super::lifted::Offered;
use super::{Operator, Set};
use crate::engine::{self, Halt, Run, Settings, Status};
use crate::error::{Error, Result, significant};
use crate::linalg::{Dense, LinearOperator, add_scaled, all_finite, as_list};

/// An operator or a bifunction on a set.
pub struct Problem {
    inner: Inequality,
    pub(crate) warm: Option<Vec<f64>>,
}

/// The answer to a [`Problem`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve went.
    #[serde(flatten)]
    pub run: Run,
    /// The point that was judged. It lies in the set.
    #[serde(serialize_with = "as_list")]
    pub solution: DVector<f64>,
    /// The method's last xₙ, which may lie outside the set.
    #[serde(serialize_with = "as_list")]
    pub iterate: DVector<f64>,
}

impl Problem {
    /// Find x in `set` with ⟨F(x), y − x⟩ ≥ 0 for every y in it.
    pub fn new(operator: Operator, set: Set) -> Result<Self> {
        if operator.size != set.size() || operator.size == 0 {
            return Err(Error::invalid(format!(
                "the operator has {} unknowns, and the set has {}",
                operator.size,
                set.size()
            ))
            .at(&["set"]));
        }
        Ok(Self { inner: Inequality::new(operator, set), warm: None })
    }

    /// Find x in `set` with f(x, y) ≥ 0 for every y in it, where f(x, x) = 0 and f(x, ·) is convex.
    /// Given x and y, `gradient` overwrites its third argument with the gradient of f(x, ·) at y.
    pub fn bifunction(
        gradient: impl FnMut(&[f64], &[f64], &mut [f64]) + Clone + Send + 'static,
        set: Set,
    ) -> Result<Self> {
        let mut on_diagonal = gradient.clone();
        let mut problem = Self::new(Operator::function(set.size(), move |x, out| on_diagonal(x, x, out)), set)?;
        problem.inner.bifunction = Some(Box::new(gradient));
        Ok(problem)
    }

    /// The equilibrium problem of f(x, y) = ⟨Px + Qy + offset, y − x⟩.
    pub fn equilibrium(p: &DMatrix<f64>, q: &DMatrix<f64>, offset: &DVector<f64>, set: Set) -> Result<Self> {
        let refuse = |fault: String| Err(Error::invalid(fault).at(&["bifunction", "q"]));
        if p.shape() != q.shape() {
            return refuse(format!("p is {} × {}, but q is {} × {}", p.nrows(), p.ncols(), q.nrows(), q.ncols()));
        }
        let mut problem = Self::new(Operator::affine(p + q, offset).map_err(|error| error.at(&["bifunction"]))?, set)?;
        let (curvature, size) = (q + q.transpose(), q.nrows());
        if (&curvature + DMatrix::identity(size, size) * (1e-10 * curvature.amax() + f64::MIN_POSITIVE))
            .cholesky()
            .is_none()
        {
            return refuse("q + qᵀ must be positive semidefinite, so that f is convex in y".into());
        }
        let (mut of_x, mut of_y, offset, mut scratch) =
            (Dense(p - q.transpose()), Dense(curvature), offset.clone(), vec![0.0; size]);
        problem.inner.bifunction = Some(Box::new(move |x, y, out| {
            of_x.apply(x, out);
            of_y.apply(y, &mut scratch);
            [&scratch, offset.as_slice()].into_iter().for_each(|term| add_scaled(out, 1.0, term));
        }));
        Ok(problem)
    }

    /// Also requires S(x) = x, for a demicontractive map S.
    pub fn with_fixed_point(mut self, map: Operator) -> Result<Self> {
        if map.size != self.size() {
            return Err(Error::invalid(format!(
                "the map has {} unknowns, but the operator has {}",
                map.size,
                self.size()
            ))
            .at(&["fixed_point"]));
        }
        self.inner.map = Some(map);
        Ok(self)
    }

    pub(crate) fn size(&self) -> usize {
        self.inner.operator.size
    }

    pub(crate) fn has_map(&self) -> bool {
        self.inner.map.is_some()
    }

    pub(crate) fn check(&self, settings: &Settings) -> Result<()> {
        settings.refuse_feedback()?;
        settings.validate(self.size())
    }

    /// Finds a solution. Only settings that do not suit the problem are errors.
    pub fn solve(&mut self, settings: &Settings) -> Result<Solution> {
        let (began, size) = (Instant::now(), self.size());
        self.check(settings)?;
        let given = self.warm.clone().or(settings.chosen_start(size)?);
        if let Some(warm) = given.as_ref().filter(|warm| warm.len() != size) {
            return Err(Error::invalid(format!(
                "the warm start has {} unknowns, but the problem has {size}",
                warm.len()
            )));
        }
        // With no start given: the nearest point to zero, or to one if F is undefined there, as prices often are.
        let candidates = given.clone().map_or_else(|| vec![vec![0.0; size], vec![1.0; size]], |start| vec![start]);
        let (mut inside, mut value) = (Vec::new(), Vec::new());
        for candidate in candidates {
            inside = candidate;
            self.inner.set.project(&mut inside);
            value = self.inner.begin(&inside, settings.tolerance);
            if all_finite(&value) {
                break;
            }
        }
        let mut offered = Offered::new(&mut self.inner, &inside, &value, settings.method.is_none());
        let answer = engine::solve(&mut offered, given.as_ref().unwrap_or(&inside), settings)?;
        let solution = if answer.lifted { offered.lower(&answer.point).to_vec() } else { answer.point };

        let mut run = answer.run;
        if answer.halt == Some(Halt::Undefined) {
            let mut suspects =
                [&solution, &inside].into_iter().chain(&answer.iterate).filter(|point| all_finite(point));
            run.message = suspects.find_map(|point| self.inner.operator.explain_failure(point)).unwrap_or(run.message);
        } else if self.has_map() && run.status == Status::Stalled {
            let residual = significant(run.residual, 2);
            run.message = format!(
                "progress stopped at residual {residual}; check that some solution is also a fixed point of the map"
            );
        }
        run.seconds.solve = began.elapsed().as_secs_f64();
        let iterate = answer.iterate.unwrap_or_else(|| solution.clone());
        Ok(Solution { run, solution: solution.into(), iterate: iterate.into() })
    }
}
