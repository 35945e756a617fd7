//! Linear inequalities, equations and bounds, and the projection onto them.

use std::time::Instant;

use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::{CscMatrix, CsrMatrix};

use crate::engine::sets::HalfSpaces;
use crate::engine::{Effort, Settings, Status};
use crate::error::{Error, Result};
use crate::linalg::{all_finite, assign, norm_max};
use crate::vi::Operator;
use crate::vi::interval::{Interval, clamp_all};
use crate::vi::newton::{Conditions, Found, Room, Search};
use crate::vi::outline::{Form, Outline, Row};

/// Up to this many half-spaces, bounds included, the dense method projects faster than Newton's.
const MAX_HALF_SPACES: usize = 1500;
/// The tolerance of a projection by Newton's method.
const TOLERANCE: f64 = 1e-10;
/// One that ends above this residual has failed.
const USABLE: f64 = 1e-8;
/// A point that misses no row by more than this shows that the polyhedron is not empty.
const NEARLY_INSIDE: f64 = 1e-9;

pub(super) struct Polyhedron {
    pub outline: Outline,
    /// Made at the first need.
    dense: Option<HalfSpaces>,
    /// The settings of the solve that is under way, and when it began.
    pub solve: Option<(Settings, Instant)>,
    /// Whether a projection has failed in that solve, since this was last cleared.
    pub has_failed: bool,
}

/// The rows of matrix·x against `levels`.
pub(super) fn rows(matrix: &CscMatrix<f64>, levels: &DVector<f64>, size: usize, form: Form) -> Result<Vec<Row>> {
    let key = if form == Form::Equal { "equal_matrix" } else { "matrix" };
    let refuse = |fault: String| Err(Error::invalid(fault).at(&[key]));
    let (count, width) = (matrix.nrows(), matrix.ncols());
    if (count, width) != (levels.len(), size) {
        return refuse(format!(
            "the matrix is {count} × {width}, but there are {} bounds and {size} unknowns",
            levels.len()
        ));
    }
    if !all_finite(matrix.values()) || !all_finite(levels.as_slice()) {
        return refuse("the matrix and its bound must be finite".into());
    }
    let by_rows = CsrMatrix::from(matrix);
    let row = |(row, &level): (nalgebra_sparse::csr::CsrRow<'_, f64>, &f64)| {
        let entries = row.col_indices().iter().copied().zip(row.values().iter().copied());
        Row { entries: entries.filter(|&(_, coefficient)| coefficient != 0.0).collect(), level, form }
    };
    Ok(by_rows.row_iter().zip(levels).map(row).collect())
}

/// Runs `task` on the inequality whose solution is the nearest point to `x`, with each coordinate in its own `units`.
fn with_search<T>(
    outline: &Outline,
    x: &[f64],
    units: &[f64],
    task: impl FnOnce(Search<'_>, &[f64]) -> T,
) -> Option<T> {
    let mut matrix = CscMatrix::identity(x.len());
    assign(matrix.values_mut(), [units], |[unit]| unit.powi(-2));
    let offset = DVector::from_fn(x.len(), |k, _| -x[k] * matrix.values()[k]);
    let mut operator = Operator::sparse(matrix, &offset).ok()?;
    let start: Vec<f64> = x.iter().zip(&outline.bounds).map(|(&x, bounds)| bounds.clamp(x)).collect();
    Some(task(Search::new(Conditions::new(&mut operator, None, outline)?, Room::Ample)?, &start))
}

/// It keeps to the time and the interrupt of the `limits`.
fn nearest(outline: &Outline, x: &[f64], units: &[f64], limits: &Settings) -> Option<Found> {
    let settings = limits.for_subproblem(TOLERANCE);
    with_search(outline, x, units, |mut search, start| search.run(start, &mut Effort::new(&settings)))
}

impl Polyhedron {
    /// Refuses one that is empty.
    pub fn new(outline: Outline) -> Result<Self> {
        let key = if outline.rows.iter().all(|row| row.form == Form::Equal) { "equal_matrix" } else { "matrix" };
        let this = Self { outline, dense: None, solve: None, has_failed: false };
        let zero = vec![0.0; this.outline.bounds.len()];
        if this.contains(&zero, 0.0) {
            return Ok(this);
        }
        // In the user's own units, the nearest point may be out of reach of double precision. So the rows
        // choose the units, in a problem whose infinite ones make the distance count for nothing.
        let no_units = vec![f64::INFINITY; zero.len()];
        let found = with_search(&this.outline, &zero, &no_units, |mut search, start| search.sizes(start))
            .and_then(|units| nearest(&this.outline, &zero, &units, &Settings::default()))
            .ok_or_else(|| Error::limit("the factors of this polyhedron would not fit in memory").at(&[key]))?;
        if found.run.status != Status::Converged && !this.contains(&found.point[..zero.len()], NEARLY_INSIDE) {
            if found.run.status == Status::TimeLimit {
                return Err(Error::limit("no point of this polyhedron was found in a minute").at(&[key]));
            }
            return Err(Error::invalid("the polyhedron is empty: its constraints contradict each other").at(&[key]));
        }
        Ok(this)
    }

    /// The rows and the bounds, all of the form `AtMost`.
    fn half_spaces(&self) -> impl Iterator<Item = Row> {
        let Outline { bounds, rows } = &self.outline;
        let signed = |entries: &[(usize, f64)], level: f64, sign: f64| Row {
            entries: entries.iter().map(|&(j, coefficient)| (j, sign * coefficient)).collect(),
            level: sign * level,
            form: Form::AtMost,
        };
        let rows = rows.iter().filter(|row| !row.entries.is_empty());
        let equations = rows.clone().filter(|row| row.form == Form::Equal);
        let reversed = equations.map(move |row| signed(&row.entries, row.level, -1.0));
        let sides = bounds.iter().enumerate().flat_map(move |(j, &Interval { min, max })| {
            let finite = [(min, -1.0), (max, 1.0)].into_iter().filter(|(level, _)| level.is_finite());
            finite.map(move |(level, sign)| signed(&[(j, 1.0)], level, sign))
        });
        rows.map(move |row| signed(&row.entries, row.level, 1.0)).chain(reversed).chain(sides)
    }

    pub fn is_large(&self) -> bool {
        self.half_spaces().nth(MAX_HALF_SPACES).is_some()
    }

    fn densely(&self) -> Option<HalfSpaces> {
        let rows: Vec<Row> = self.half_spaces().collect();
        let levels = rows.iter().map(|row| row.level).collect();
        let mut normals = DMatrix::zeros(self.outline.bounds.len(), rows.len());
        for (k, row) in rows.iter().enumerate() {
            for &(j, entry) in &row.entries {
                normals[(j, k)] = entry;
            }
        }
        (!rows.is_empty()).then(|| HalfSpaces::new(normals, levels))
    }

    fn contains(&self, x: &[f64], tolerance: f64) -> bool {
        x.iter().zip(&self.outline.bounds).all(|(&x, bounds)| bounds.contains(x))
            && self.outline.rows.iter().all(|row| row.miss(x, 0.0) <= tolerance)
    }

    pub fn project(&mut self, x: &mut [f64]) {
        if self.dense.is_none() && !self.is_large() {
            self.dense = self.densely();
        }
        if let Some(dense) = &mut self.dense {
            dense.project(x);
        } else if !self.contains(x, 0.0) {
            let found = self.project_by_newton(x);
            let has_failed = !found.as_ref().is_some_and(|found| found.run.residual <= USABLE);
            self.has_failed |= has_failed;
            match found {
                _ if has_failed && self.solve.is_none() => return x.fill(f64::NAN),
                Some(found) if all_finite(&found.point) => x.copy_from_slice(&found.point[..x.len()]),
                _ => {}
            }
        }
        clamp_all(&self.outline.bounds, x);
    }

    /// `None` if there is no memory or no time for it.
    fn project_by_newton(&self, x: &[f64]) -> Option<Found> {
        let limits = self.solve.as_ref().map_or_else(Settings::default, |(settings, began)| settings.continued(*began));
        (!limits.is_spent(Instant::now())).then(|| nearest(&self.outline, x, &vec![1.0; x.len()], &limits))?
    }

    /// The multipliers of the rows at a solution `x`, which is the projection of every x − step·F(x).
    pub fn multipliers(&self, x: &[f64], value: &[f64]) -> Vec<f64> {
        let ratio = norm_max(x) / norm_max(value);
        let step = if ratio.is_normal() { ratio } else { 1.0 };
        let moved: Vec<f64> = x.iter().zip(value).map(|(x, value)| x - step * value).collect();
        match self.project_by_newton(&moved).filter(|found| found.run.residual <= USABLE) {
            Some(found) => found.point[x.len()..].iter().map(|multiplier| multiplier / step).collect(),
            None => vec![f64::NAN; self.outline.rows.len()],
        }
    }
}
