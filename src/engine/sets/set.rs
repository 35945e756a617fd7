//! The feasible sets that a user can choose from.

use nalgebra::{DMatrix, DVector};

use super::polyhedron::Polyhedron;
use super::threshold::threshold;
use super::{L1, Level, Shrinker};
use crate::error::{Error, Result, brief};
use crate::limits;
use crate::linalg::{all_finite, distance, norm_max, update};

/// A closed convex set that is not empty.
pub struct Set {
    size: usize,
    kind: Kind,
}

type Projection = dyn FnMut(&mut [f64]) + Send;

enum Kind {
    Box(Vec<(f64, f64)>),
    Ball {
        center: Vec<f64>,
        radius: f64,
    },
    L1(L1, Shrinker),
    Simplex {
        total: f64,
        scratch: Vec<(f64, f64)>,
    },
    /// The polyhedron has the finite bounds as rows too, after its `own`.
    Polyhedron {
        whole: Box<Polyhedron>,
        own: usize,
        bounds: Vec<(f64, f64)>,
    },
    Product(Vec<Set>),
    Custom(Box<Projection>),
}

/// A smooth constraint ½·curvature·‖v‖² + ⟨normal, v⟩ ≤ level, where v is x − `center` on the coordinates from `first` on.
pub(crate) struct Row {
    pub first: usize,
    pub center: Vec<f64>,
    pub normal: Vec<f64>,
    pub curvature: f64,
    pub level: f64,
    pub equality: bool,
}

/// A set as bounds and smooth constraints, which is what Newton's method needs.
#[derive(Default)]
pub(crate) struct Outline {
    pub bounds: Vec<(f64, f64)>,
    pub rows: Vec<Row>,
}

const UNBOUNDED: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

fn size_of(key: &str, value: f64) -> Result<f64> {
    let refusal =
        || Error::invalid(format!("the {key} must be finite, and zero or more, not {}", brief(value))).at(&[key]);
    Some(value).filter(|value| (0.0..f64::INFINITY).contains(value)).ok_or_else(refusal)
}

fn paired(min: &DVector<f64>, max: &DVector<f64>) -> Result<Vec<(f64, f64)>> {
    let bounds: Vec<(f64, f64)> = min.iter().copied().zip(max.iter().copied()).collect();
    let fault =
        match bounds.iter().position(|&(min, max)| !(min <= max && min < f64::INFINITY && max > f64::NEG_INFINITY)) {
            _ if min.len() != max.len() => format!("min has {} entries, but max has {}", min.len(), max.len()),
            Some(k) => format!(
                "unknown {} has min = {} and max = {}, which no value satisfies",
                k + 1,
                brief(min[k]),
                brief(max[k])
            ),
            None => return Ok(bounds),
        };
    Err(Error::invalid(fault).at(&["min"]))
}

impl Set {
    /// The whole space.
    pub fn whole(size: usize) -> Self {
        Self { size, kind: Kind::Box(vec![UNBOUNDED; size]) }
    }

    /// min ≤ x ≤ max, entry by entry. Bounds may be infinite.
    pub fn bounds(min: &DVector<f64>, max: &DVector<f64>) -> Result<Self> {
        Ok(Self { size: min.len(), kind: Kind::Box(paired(min, max)?) })
    }

    /// ‖x − center‖₂ ≤ radius.
    pub fn ball(center: &DVector<f64>, radius: f64) -> Result<Self> {
        if !all_finite(center.as_slice()) {
            return Err(Error::invalid("the center must be finite").at(&["center"]));
        }
        Ok(Self {
            size: center.len(),
            kind: Kind::Ball { center: center.as_slice().to_vec(), radius: size_of("radius", radius)? },
        })
    }

    /// ‖x‖₁ ≤ radius.
    pub fn l1_ball(size: usize, radius: f64) -> Result<Self> {
        let ball = L1 { level: Level::Radius(size_of("radius", radius)?), weights: None, nonnegative: false };
        Ok(Self { size, kind: Kind::L1(ball, Shrinker::new(size)) })
    }

    /// x ≥ 0, with entries that sum to `total`.
    pub fn simplex(size: usize, total: f64) -> Result<Self> {
        Ok(Self { size, kind: Kind::Simplex { total: size_of("total", total)?, scratch: Vec::with_capacity(size) } })
    }

    /// matrix·x ≤ bound, and min ≤ x ≤ max.
    pub fn polyhedron(
        matrix: &DMatrix<f64>,
        bound: &DVector<f64>,
        min: &DVector<f64>,
        max: &DVector<f64>,
    ) -> Result<Self> {
        let (bounds, (count, size)) = (paired(min, max)?, matrix.shape());
        let refuse = |fault: String| Err(Error::invalid(fault).at(&["matrix"]));
        if (count, size) != (bound.len(), bounds.len()) {
            return refuse(format!(
                "the matrix is {count} × {size}, but there are {} bounds and {} unknowns",
                bound.len(),
                bounds.len()
            ));
        }
        if !all_finite(matrix.as_slice()) || !all_finite(bound.as_slice()) {
            return refuse("the matrix and its bound must be finite".into());
        }
        let (rows, zero_rows): (Vec<usize>, Vec<usize>) = (0..count).partition(|&i| matrix.row(i).amax() > 0.0);
        let sides = bounds.iter().enumerate().flat_map(|(j, &(min, max))| [(j, -1.0, -min), (j, 1.0, max)]);
        let sides: Vec<(usize, f64, f64)> = sides.filter(|side| side.2.is_finite()).collect();
        let (own, all) = (rows.len(), rows.len() + sides.len());
        limits::reserve(all * (2 * all + size))?;
        let mut normals = matrix.select_rows(&rows).transpose().resize_horizontally(all, 0.0);
        sides.iter().enumerate().for_each(|(k, &(j, sign, _))| normals[(j, own + k)] = sign);
        let mut set = Self::bounds(min, max)?;
        let mut is_empty = zero_rows.iter().any(|&i| bound[i] < 0.0);
        if own > 0 {
            let mut whole = Box::new(Polyhedron::new(
                normals,
                rows.iter().map(|&i| bound[i]).chain(sides.iter().map(|side| side.2)).collect(),
            ));
            let mut nearest = vec![0.0; size];
            let miss = whole.violation(&nearest);
            whole.project(&mut nearest);
            is_empty |= !all_finite(&nearest) || whole.violation(&nearest) > 1e-9 * miss.max(1e-3 * norm_max(&nearest));
            set.kind = Kind::Polyhedron { whole, own, bounds };
        }
        if is_empty {
            refuse("the polyhedron is empty: its inequalities contradict each other".into())
        } else {
            Ok(set)
        }
    }

    /// Each part holds its own stretch of x, in order.
    pub fn product(parts: Vec<Self>) -> Self {
        Self { size: parts.iter().map(Self::size).sum(), kind: Kind::Product(parts) }
    }

    /// A set of your own, given by the function that replaces a point by the nearest one in it.
    pub fn custom(size: usize, project: impl FnMut(&mut [f64]) + Send + 'static) -> Self {
        Self { size, kind: Kind::Custom(Box::new(project)) }
    }

    /// The number of coordinates.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Replaces `x`, which must have [`size`](Self::size) entries, by the nearest point of the set.
    pub fn project(&mut self, mut x: &mut [f64]) {
        assert_eq!(x.len(), self.size, "the point and the set differ in size");
        let clamp = |x: &mut [f64], bounds: &[(f64, f64)]| {
            x.iter_mut().zip(bounds).for_each(|(x, &(min, max))| *x = x.clamp(min, max))
        };
        match &mut self.kind {
            Kind::Box(bounds) => clamp(x, bounds),
            Kind::Ball { center, radius } => {
                let share = *radius / distance(x, center);
                if share < 1.0 {
                    update(x, [center], |x, [center]| center + share * (x - center));
                }
            }
            Kind::L1(ball, shrinker) => shrinker.prox(ball, 1.0, x),
            Kind::Simplex { total, scratch } => {
                // Measured from the top, so that a point far from the simplex loses no digits of the total.
                let top = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                let level = threshold(x.iter().map(|x| (x - top, 1.0)), *total, scratch);
                update(x, [], |x, []| ((x - top) - level).max(0.0));
            }
            Kind::Polyhedron { whole, bounds, .. } => {
                whole.project(x);
                clamp(x, bounds);
            }
            Kind::Product(parts) => {
                parts.iter_mut().for_each(|part| part.project(x.split_off_mut(..part.size).unwrap_or_default()))
            }
            Kind::Custom(project) => project(x),
        }
    }

    /// Whether it bounds each coordinate on its own.
    pub(crate) fn is_box(&self) -> bool {
        if let Kind::Product(parts) = &self.kind {
            parts.iter().all(Self::is_box)
        } else {
            matches!(self.kind, Kind::Box(_))
        }
    }

    /// Appends this set to an outline. `None` if it has no smooth description.
    pub(crate) fn extend_outline(&self, outline: &mut Outline) -> Option<()> {
        let (first, size) = (outline.bounds.len(), self.size);
        let flat = |normal: &[f64], level| Row {
            first,
            center: vec![0.0; size],
            normal: normal.to_vec(),
            curvature: 0.0,
            level,
            equality: false,
        };
        match &self.kind {
            Kind::Box(bounds) => outline.bounds.extend(bounds),
            Kind::Ball { center, radius } if *radius > 0.0 => {
                outline.bounds.resize(first + size, UNBOUNDED);
                outline.rows.push(Row {
                    center: center.clone(),
                    curvature: 1.0 / radius,
                    ..flat(&vec![0.0; size], 0.5 * radius)
                });
            }
            Kind::Simplex { total, .. } => {
                outline.bounds.resize(first + size, (0.0, f64::INFINITY));
                outline.rows.push(Row { equality: true, ..flat(&vec![1.0; size], *total) });
            }
            Kind::Polyhedron { whole, own, bounds } => {
                outline.bounds.extend(bounds);
                outline.rows.extend((0..*own).map(|k| flat(whole.normals.0.column(k).as_slice(), whole.levels[k])));
            }
            Kind::Product(parts) => parts.iter().try_for_each(|part| part.extend_outline(outline))?,
            Kind::Ball { .. } | Kind::L1(..) | Kind::Custom(_) => return None,
        }
        Some(())
    }
}
