//! Functions of one or two inputs that are given by their values at some points.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::lookup::Lookup;
use super::{CLOCK, EXPERIMENT, Expr, Graph, Interpolation, Reading};
use crate::error::{Error, Result, brief};
use crate::limits;

/// A linear table of an unknown with up to this many values is a sum of kinks, which the solver can round.
const MAX_KINKED_VALUES: usize = 400;
/// The signals of several experiments lie on one axis, so many times the span of their points apart.
const STRIDE: f64 = 8.0;

/// A function given by data. Outside its range it holds its end value.
#[derive(Clone)]
pub struct Table(Arc<Pieces>);

struct Pieces {
    name: String,
    interpolation: Interpolation,
    axes: Vec<Axis>,
    /// For each power of the first input, and within that of the second: the coefficient in each piece.
    coefficients: Vec<Arc<Lookup>>,
    /// If it holds the signals of experiments: how far apart those lie, and the first point of any of them.
    layout: Option<(f64, f64)>,
}

struct Axis {
    at: Vec<f64>,
    piece: Arc<Lookup>,
    /// The point on the left of each piece.
    origin: Arc<Lookup>,
}

fn check_finite(values: &[f64], key: &str) -> Result<()> {
    let Some(gap) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let error = Error::invalid(format!("entry {} of `{key}` is missing or not finite", gap + 1));
    Err(error.help("a table can have no gaps: fill that row, or remove it").at(&[key]))
}

fn check_points(at: &[f64]) -> Result<()> {
    check_finite(at, "at")?;
    if at.len() < 2 {
        return Err(Error::invalid(format!("a table needs at least 2 points, not {}", at.len())).at(&["at"]));
    }
    if let Some(k) = at.windows(2).position(|pair| pair[0] >= pair[1]) {
        let (before, after) = (brief(at[k]), brief(at[k + 1]));
        let error = Error::invalid(format!("`at` must rise, but entry {} is {after}, after {before}", k + 2));
        return Err(error.help("sort the rows, and remove those that repeat").at(&["at"]));
    }
    Ok(())
}

fn check_curve(at: &[f64], values: &[f64]) -> Result<()> {
    limits::TABLE.check(at.len())?;
    check_points(at)?;
    if values.len() != at.len() {
        let (points, given) = (at.len(), values.len());
        return Err(Error::invalid(format!("`at` has {points} entries, but `values` has {given}")).at(&["values"]));
    }
    check_finite(values, "values")
}

impl Axis {
    fn new(at: &[f64]) -> Result<Self> {
        check_points(at)?;
        let origin = Arc::new(Lookup::Entry([&at[..1], at].concat()));
        Ok(Self { at: at.to_vec(), piece: Arc::new(Lookup::Count(at.to_vec())), origin })
    }
}

impl Table {
    /// A function of one input, with `values` at the rising points `at`. Messages call it `name`.
    pub fn new(name: &str, at: &[f64], values: &[f64], interpolation: Interpolation) -> Result<Self> {
        check_curve(at, values)?;
        Ok(Self::of(name, interpolation, vec![Axis::new(at)?], interpolation.pieces(at, values)))
    }

    /// A function of two inputs. The first runs along the `rows` of `values`, and the second along the `columns`.
    pub fn of_two(
        name: &str,
        rows: &[f64],
        columns: &[f64],
        values: &DMatrix<f64>,
        interpolation: Interpolation,
    ) -> Result<Self> {
        limits::TABLE.check(values.len())?;
        let axes = vec![Axis::new(rows)?, Axis::new(columns)?];
        if values.shape() != (rows.len(), columns.len()) {
            let fault = format!(
                "`at` has {} and {} entries, but `values` is {} × {}",
                rows.len(),
                columns.len(),
                values.nrows(),
                values.ncols()
            );
            return Err(Error::invalid(fault).at(&["values"]));
        }
        check_finite(values.transpose().as_slice(), "values")?;
        if interpolation == Interpolation::Monotone {
            let error = Error::invalid("`monotone` is for tables of one input").help("use `linear` or `cubic`");
            return Err(error.at(&["interpolation"]));
        }
        // The pieces are linear in the values, so those of the first input are interpolated along the second.
        let down: Vec<_> =
            values.as_slice().chunks(rows.len()).map(|column| interpolation.pieces(rows, column)).collect();
        let order = interpolation.order();
        let mut coefficients = vec![Vec::new(); order * order];
        for (power, lists) in coefficients.chunks_mut(order).enumerate() {
            for piece in 0..=rows.len() {
                let across: Vec<f64> = down.iter().map(|column| column[power][piece]).collect();
                for (list, pieces) in lists.iter_mut().zip(interpolation.pieces(columns, &across)) {
                    list.extend(pieces);
                }
            }
        }
        Ok(Self::of(name, interpolation, axes, coefficients))
    }

    fn of(name: &str, interpolation: Interpolation, axes: Vec<Axis>, coefficients: Vec<Vec<f64>>) -> Self {
        let coefficients = coefficients.into_iter().map(|list| Arc::new(Lookup::Entry(list))).collect();
        Self(Arc::new(Pieces { name: name.to_owned(), interpolation, axes, coefficients, layout: None }))
    }

    /// A measured input of a fit: for each [experiment](crate::control::Model::experiment), its rising points and the
    /// values that hold from them on.
    pub fn per_experiment(name: &str, signals: &[(&[f64], &[f64])]) -> Result<Self> {
        let points = || signals.iter().flat_map(|signal| signal.0).copied();
        let (first, last) = (points().fold(f64::INFINITY, f64::min), points().fold(f64::NEG_INFINITY, f64::max));
        // A power of two, so that points keep most of their digits.
        let stride = (STRIDE * if last > first { last - first } else { 1.0 }).log2().ceil().exp2();
        let (mut at, mut values) = (Vec::new(), Vec::new());
        for (k, &(own, held)) in signals.iter().enumerate() {
            let before = first - 0.5 * stride;
            let (own, held) = ([&[before], own].concat(), [&held[..held.len().min(1)], held].concat());
            check_curve(&own, &held)?;
            at.extend(own.iter().map(|point| point + k as f64 * stride));
            values.extend(held);
        }
        let Self(pieces) = Self::new(name, &at, &values, Interpolation::Previous)?;
        let pieces = Arc::into_inner(pieces).expect("it is new");
        Ok(Self(Arc::new(Pieces { layout: Some((stride, first)), ..pieces })))
    }

    /// The number of its inputs.
    pub fn inputs(&self) -> usize {
        self.0.axes.len()
    }

    /// Its value at `inputs`. It panics unless there are as many as the table has.
    pub fn at<'g>(&self, inputs: &[Expr<'g>]) -> Expr<'g> {
        assert_eq!(inputs.len(), self.inputs(), "the table `{}` is given the wrong number of inputs", self.0.name);
        let Some((stride, first)) = self.0.layout else { return self.read(inputs) };
        let (input, graph) = (inputs[0], inputs[0].graph);
        let offset = stride * graph.input(CLOCK, EXPERIMENT);
        // Far from its points, it must not be read among those of another experiment.
        let (early, late) = (first - 0.4 * stride, first + 0.4 * stride);
        let side = input.count_of(vec![early, late]);
        let outside = self.looked_up(&[offset + early + 0.5 * side * (late - early)]);
        (side * (2.0 - side)).choose(self.read(&[input + offset]), outside)
    }

    fn read<'g>(&self, inputs: &[Expr<'g>]) -> Expr<'g> {
        let Pieces { name, interpolation, axes, .. } = &*self.0;
        let count: usize = axes.iter().map(|axis| axis.at.len()).product();
        let is_kinked = *interpolation == Interpolation::Linear
            && count <= MAX_KINKED_VALUES
            && inputs.iter().any(|input| input.uses_unknowns());
        let value = if is_kinked { self.sum_of_kinks(inputs, &[]) } else { self.looked_up(inputs) };
        let graph = value.graph;
        let lookups: Arc<[u32]> = self.lookups().map(|lookup| graph.number_of(lookup)).collect();
        for (axis, input) in axes.iter().zip(inputs) {
            graph.note(Reading {
                table: name.clone(),
                interpolation: *interpolation,
                points: graph.number_of(&axis.piece),
                value: value.id,
                input: input.id,
                lookups: Arc::clone(&lookups),
                is_open_ended: self.0.layout.is_some(),
            });
        }
        value
    }

    fn lookups(&self) -> impl Iterator<Item = &Arc<Lookup>> {
        self.0.axes.iter().flat_map(|axis| [&axis.piece, &axis.origin]).chain(&self.0.coefficients)
    }

    /// Its value by reading the coefficients of the piece that `inputs` lie in.
    pub(crate) fn looked_up<'g>(&self, inputs: &[Expr<'g>]) -> Expr<'g> {
        let mut place = inputs[0].graph.constant(0.0);
        let mut distances = Vec::new();
        for (axis, &input) in self.0.axes.iter().zip(inputs) {
            let piece = input.look_up(&axis.piece);
            distances.push(input - piece.look_up(&axis.origin));
            place = place * (axis.at.len() + 1) as f64 + piece;
        }
        let mut values: Vec<Expr> = self.0.coefficients.iter().map(|list| place.look_up(list)).collect();
        for distance in distances.into_iter().rev() {
            let horner = |powers: &[Expr<'g>]| powers.iter().copied().rev().reduce(|sum, next| sum * distance + next);
            values = values.chunks(self.0.interpolation.order()).filter_map(horner).collect();
        }
        values[0]
    }

    /// Its value as a constant plus a multiple of the distance from each point, along each of the `inputs` that come
    /// after the `fixed` ones.
    fn sum_of_kinks<'g>(&self, inputs: &[Expr<'g>], fixed: &[Expr<'g>]) -> Expr<'g> {
        let Some(&x) = inputs.get(fixed.len()) else { return self.looked_up(fixed) };
        let at = &self.0.axes[fixed.len()].at;
        let at_point = |&point: &f64| self.sum_of_kinks(inputs, &[fixed, &[x.graph.constant(point)]].concat());
        let values: Vec<Expr> = at.iter().map(at_point).collect();
        let mut sum = 0.5 * (values[0] + values[at.len() - 1]);
        let mut before = x.graph.constant(0.0);
        for k in 0..at.len() {
            let after =
                at.get(k + 1).map_or(x.graph.constant(0.0), |next| (values[k + 1] - values[k]) / (next - at[k]));
            sum = sum + 0.5 * (after - before) * (x - at[k]).abs();
            before = after;
        }
        sum
    }
}

impl Graph {
    /// The range of its input that a table covers now.
    pub fn covered(&self, reading: &Reading) -> (f64, f64) {
        let (Lookup::Count(at) | Lookup::Entry(at)) = &*self.source(reading.points).get();
        if reading.is_open_ended {
            return (f64::NEG_INFINITY, f64::INFINITY);
        }
        let last = at[at.len() - 1];
        // The last of some hourly values is meant to hold for an hour too.
        let held = if reading.interpolation == Interpolation::Previous { last - at[at.len() - 2] } else { 0.0 };
        (at[0], last + held)
    }

    /// Wherever the table of this name is read.
    pub fn inputs_of_table(&self, name: &str) -> Vec<Expr<'_>> {
        self.all_readings()
            .iter()
            .filter(|reading| reading.table == name)
            .map(|reading| self.at(reading.input))
            .collect()
    }

    /// The table of this name, to be given these points and values. It must have one input, and the graph must be
    /// [of its own tables](Self::with_own_tables).
    fn replaceable(&self, name: &str, at: &[f64], values: &[f64]) -> Result<(Interpolation, Arc<[u32]>)> {
        let readings = self.all_readings();
        let mut uses = readings.iter().filter(|reading| reading.table == name);
        let Some(old) = uses.next() else {
            let known = readings.iter().map(|reading| reading.table.as_str());
            return Err(Error::invalid(format!("the model reads no table `{name}`")).suggest(name, known));
        };
        check_curve(at, values).map_err(|error| error.about(format!("the table `{name}`")))?;
        let fault = if old.lookups.len() != 2 + old.interpolation.order() {
            "it has two inputs"
        } else if old.is_open_ended {
            "it is an input of a fit"
        } else if uses.any(|other| other.lookups != old.lookups) {
            "two tables have that name"
        } else if old.lookups.iter().any(|&list| self.is_folded(list)) {
            "its numbers are built into the problem, since it is read at a constant or after a dead time, or is a linear table of an unknown"
        } else {
            return Ok((old.interpolation, Arc::clone(&old.lookups)));
        };
        Err(Error::invalid(format!("the table `{name}` cannot be replaced: {fault}")).help("compile the model again"))
    }

    /// The error that [`Self::set_table`] would give.
    pub fn check_table(&self, name: &str, at: &[f64], values: &[f64]) -> Result<()> {
        self.replaceable(name, at, values).map(drop)
    }

    /// Gives a table other points and values. Each kernel sees them once it is next prepared.
    pub fn set_table(&self, name: &str, at: &[f64], values: &[f64]) -> Result<()> {
        let (interpolation, lookups) = self.replaceable(name, at, values)?;
        self.source(lookups[0]).set(at.iter().copied());
        self.source(lookups[1]).set(at[..1].iter().chain(at).copied());
        let mut powers = self.take_spare_lists();
        interpolation.write_pieces(at, values, &mut powers);
        for (&list, coefficients) in lookups[2..].iter().zip(&powers) {
            self.source(list).set(coefficients.iter().copied());
        }
        self.keep_spare_lists(powers);
        Ok(())
    }
}
