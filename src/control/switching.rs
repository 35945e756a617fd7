//! Exact switching times of a bang-bang control.
//!
//! The grid gives the order of the arcs. Their ends, and a free final time, are then the unknowns of a small smooth
//! problem on the continuous system, whose optimality conditions Newton's method solves.

use std::cell::RefCell;

use argmin::core::{Error, Executor, Gradient, Hessian, State};
use argmin::solver::newton::Newton;
use nalgebra::{DMatrix, DVector};

use super::discrete::Discrete;
use super::replay::Simulation;
use super::statement::{Place, Variable};
use super::{Refined, Series, Trajectory};

/// The work grows with the square of this.
const MOST_SWITCHES: usize = 24;
/// A switch falls inside a step, or on rare occasions smears over two. A longer stay off the bounds is singular.
const LONGEST_TRANSIT: usize = 2;
const INTEGRATION_TOLERANCE: f64 = 1e-12;
/// Difference steps, as shares of the horizon.
const SLOPE_STEP: f64 = 4e-6;
const CURVATURE_STEP: f64 = 1e-4;
/// The refinement has settled once Newton's step is below this share of the horizon.
const SETTLED: f64 = 1e-8;

/// A control's first value, and the shares of the horizon at which it changes to the other bound.
fn arcs(values: &[f64], &Variable { min, max, .. }: &Variable) -> Option<(f64, Vec<f64>)> {
    if min == max {
        return Some((min, Vec::new()));
    }
    let height = |u: f64| (u - min) / (max - min);
    let mut settled = values
        .iter()
        .enumerate()
        .filter(|(_, u)| !(1e-5..1.0 - 1e-5).contains(&height(**u)))
        .map(|(k, &u)| (k, height(u) > 0.5));
    let (mut last, first) = settled.next().filter(|(k, _)| *k == 0 && (max - min).is_finite())?;
    let mut switches = Vec::new();
    for (k, high) in settled {
        let was_high = first ^ (switches.len() % 2 == 1);
        if k - last - 1 > if high == was_high { 0 } else { LONGEST_TRANSIT } {
            return None;
        }
        if high != was_high {
            let stayed: f64 =
                values[last + 1..k].iter().map(|&u| if was_high { height(u) } else { 1.0 - height(u) }).sum();
            switches.push(((last + 1) as f64 + stayed) / values.len() as f64);
        }
        last = k;
    }
    (last + 1 == values.len()).then_some((if first { max } else { min }, switches))
}

/// The unknowns are the switches' shares of the horizon, the final time's ratio to the grid's if it may move, and a
/// multiplier for each active terminal constraint.
struct Arcs<'d> {
    discrete: RefCell<&'d mut Discrete>,
    first: Vec<f64>,
    /// The control of each switch.
    owners: Vec<usize>,
    final_time: f64,
    times: usize,
    active: Vec<usize>,
    cancelled: &'d dyn Fn() -> bool,
    /// The last gradient and Hessian, each with its point.
    slope: RefCell<Option<(DVector<f64>, DVector<f64>)>>,
    curvature: RefCell<Option<(DVector<f64>, DMatrix<f64>)>>,
}

impl Arcs<'_> {
    fn final_time(&self, point: &DVector<f64>) -> f64 {
        if self.times > self.owners.len() { self.final_time * point[self.owners.len()] } else { self.final_time }
    }

    /// As [`Simulation::finish`], with the violations if they are `watched`.
    fn simulate(&self, point: &DVector<f64>, watched: bool) -> Option<(Vec<f64>, Vec<f64>)> {
        let discrete = &mut **self.discrete.borrow_mut();
        let bounds: Vec<(f64, f64)> =
            discrete.statement.controls.iter().map(|control| (control.min, control.max)).collect();
        let mut switches: Vec<(f64, usize)> = point.iter().copied().zip(self.owners.iter().copied()).collect();
        switches.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut simulation, mut control) =
            (Simulation::new(discrete, self.final_time(point), INTEGRATION_TOLERANCE, watched), self.first.clone());
        for (share, owner) in switches {
            simulation
                .advance(&control, Some(share).filter(|share| (0.0..1.0).contains(share) && !(self.cancelled)())?)?;
            control[owner] = if control[owner] == bounds[owner].0 { bounds[owner].1 } else { bounds[owner].0 };
        }
        simulation.advance(&control, 1.0)?;
        Some((simulation.finish(&control), simulation.violations.unwrap_or_default()))
    }

    /// The active constraints, then the objective, all scaled, after some of the times have moved.
    fn outcome(&self, point: &DVector<f64>, moves: &[(usize, f64)]) -> Result<DVector<f64>, Error> {
        let mut moved = point.clone();
        moves.iter().for_each(|&(k, step)| moved[k] += step);
        let (values, _) = self.simulate(&moved, false).ok_or_else(|| Error::msg("the arcs cannot be simulated"))?;
        let discrete = self.discrete.borrow();
        let rows = self.active.iter().map(|&row| values[row] / discrete.scales.constraints[row]);
        Ok(DVector::from_iterator(
            self.active.len() + 1,
            rows.chain([values[values.len() - 1] / discrete.scales.objective]),
        ))
    }

    fn jacobian(&self, point: &DVector<f64>) -> Result<DMatrix<f64>, Error> {
        let column = |k| {
            Ok((self.outcome(point, &[(k, SLOPE_STEP)])? - self.outcome(point, &[(k, -SLOPE_STEP)])?)
                / (2.0 * SLOPE_STEP))
        };
        Ok(DMatrix::from_columns(&(0..self.times).map(column).collect::<Result<Vec<_>, Error>>()?))
    }

    /// The Lagrangian's weight on each entry of an outcome.
    fn weights(&self, point: &DVector<f64>) -> DVector<f64> {
        point.rows(self.times, self.active.len()).into_owned().push(self.discrete.borrow().statement.sign())
    }

    fn settle(&self, times: Vec<f64>) -> Result<DVector<f64>, Error> {
        let mut point = DVector::from_vec(times).resize_vertically(self.times + self.active.len(), 0.0);
        if self.times == 0 {
            return Ok(point);
        }
        if !self.active.is_empty() {
            let mut columns = self.jacobian(&point)?.transpose();
            let pull = columns.column(self.active.len()) * -self.discrete.borrow().statement.sign();
            columns = columns.remove_column(self.active.len());
            point
                .rows_mut(self.times, self.active.len())
                .copy_from(&columns.svd(true, true).solve(&pull, 1e-12).map_err(Error::msg)?);
        }
        let run =
            Executor::new(self, Newton::<f64>::new()).configure(|state| state.param(point).max_iters(12)).run()?;
        let last =
            run.state().get_param().cloned().filter(|last| self.gradient(last).is_ok_and(|slope| slope.amax() == 0.0));
        last.ok_or_else(|| Error::msg("the switching times do not settle"))
    }
}

impl Gradient for &Arcs<'_> {
    type Param = DVector<f64>;
    type Gradient = DVector<f64>;

    /// Zero once the step that it implies is negligible, which holds argmin's fixed count of iterations still.
    fn gradient(&self, point: &DVector<f64>) -> Result<DVector<f64>, Error> {
        if let Some((_, slope)) = self.slope.borrow().as_ref().filter(|(at, _)| at == point) {
            return Ok(slope.clone());
        }
        let (by_times, rows) = (self.jacobian(point)?.tr_mul(&self.weights(point)), self.outcome(point, &[])?);
        let mut slope = DVector::from_iterator(point.len(), by_times.iter().chain(&rows).copied().take(point.len()));
        let step =
            self.hessian(point)?.lu().solve(&slope).ok_or_else(|| Error::msg("the switching times are not unique"))?;
        if step.rows(0, self.times).amax() < SETTLED && rows.iter().rev().skip(1).all(|row| row.abs() < 1e-11) {
            slope.fill(0.0);
        }
        self.slope.replace(Some((point.clone(), slope.clone())));
        Ok(slope)
    }
}

impl Hessian for &Arcs<'_> {
    type Param = DVector<f64>;
    type Hessian = DMatrix<f64>;

    fn hessian(&self, point: &DVector<f64>) -> Result<DMatrix<f64>, Error> {
        if let Some((_, known)) = self.curvature.borrow().as_ref().filter(|(at, _)| (at - point).amax() < 1e-3) {
            return Ok(known.clone());
        }
        let (h, weights, centre) = (CURVATURE_STEP, self.weights(point), self.outcome(point, &[])?);
        let moved = (0..self.times)
            .map(|k| Ok(self.outcome(point, &[(k, h)])? - &centre))
            .collect::<Result<Vec<_>, Error>>()?;
        let mut matrix = DMatrix::zeros(point.len(), point.len());
        for i in 0..self.times {
            for j in 0..=i {
                matrix[(i, j)] =
                    weights.dot(&(self.outcome(point, &[(i, h), (j, h)])? - &centre - &moved[i] - &moved[j])) / (h * h);
            }
            (0..self.active.len()).for_each(|row| matrix[(self.times + row, i)] = moved[i][row] / h);
        }
        matrix.fill_upper_triangle_with_lower_triangle();
        self.curvature.replace(Some((point.clone(), matrix.clone())));
        Ok(matrix)
    }
}

impl Discrete {
    /// `None` unless every control is bang-bang, and the refined control is feasible and keeps the grid's arcs.
    pub fn refine(&mut self, grid: &Trajectory, cancelled: &dyn Fn() -> bool) -> Option<Refined> {
        let (mut first, mut owners, mut times) = (Vec::new(), Vec::new(), Vec::new());
        for (owner, (values, control)) in grid.controls.0.values().zip(&self.statement.controls).enumerate() {
            let (value, switches) = arcs(values, control)?;
            first.push(value);
            owners.extend(switches.iter().map(|_| owner));
            times.extend(switches);
        }
        let (horizon, constraints, scales) = (self.horizon, self.statement.constraints.clone(), self.scales.clone());
        times.extend((horizon.min < grid.final_time && grid.final_time < horizon.max).then_some(1.0));
        let binds = |k: usize| {
            constraints[k].equality
                || grid.multipliers[&constraints[k].name][0] * scales.constraints[k] > 1e-7 * scales.objective
        };
        let active: Vec<usize> =
            (0..constraints.len()).filter(|&k| constraints[k].place == Place::End && binds(k)).collect();
        if owners.len() > MOST_SWITCHES || active.len() > times.len() {
            return None;
        }
        let (slope, curvature, discrete) = (RefCell::default(), RefCell::default(), RefCell::new(self));
        let arcs = Arcs {
            discrete,
            first,
            owners,
            final_time: grid.final_time,
            times: times.len(),
            active,
            cancelled,
            slope,
            curvature,
        };
        let point = arcs.settle(times.clone()).ok()?;
        let ((mut values, violations), final_time) = (arcs.simulate(&point, true)?, arcs.final_time(&point));

        let of = |owner: usize| {
            point.iter().zip(&arcs.owners).filter(|pair| *pair.1 == owner).map(|pair| pair.0 * final_time).collect()
        };
        let switches =
            Series(grid.controls.0.keys().enumerate().map(|(owner, name)| (name.clone(), of(owner))).collect());
        let sound = violations.iter().zip(&scales.constraints).all(|(violation, scale)| *violation <= 1e-9 * scale)
            && (horizon.min..=horizon.max).contains(&final_time)
            && switches.iter().all(|(_, times)| times.is_sorted())
            && times.iter().zip(&point).all(|(before, after)| (before - after).abs() < 0.2)
            && arcs
                .active
                .iter()
                .zip(point.iter().skip(arcs.times))
                .all(|(&row, multiplier)| constraints[row].equality || *multiplier >= 0.0);
        sound.then_some(Refined { objective: values.pop()?, final_time, switches })
    }
}
