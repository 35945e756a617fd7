//! The inequality lifted to a box, with a multiplier for each smooth constraint of the set, and solved by dense LU.
//!
//! A fixed-point map joins as F + β(I − S), whose solutions are the common ones if there are any.

use nalgebra::DMatrix;

use super::Operator;
use super::inequality::Inequality;
use super::operator::MOST_NEWTON_UNKNOWNS;
use crate::engine::sets::{Outline, Row};
use crate::engine::{Bifunction, Bounds, Certificate, Problem, Regularisation, Shape, Structured};
use crate::linalg::{Lu, assign, norm_max, sum_over, update};

/// Keeps the system regular where solutions are not unique. It bends the step, never the solution.
const REGULARISATION: f64 = 1e-12;

/// The inequality, and the workspace of Newton's method if that can run.
pub(super) struct Offered<'p> {
    inner: &'p mut Inequality,
    newton: Option<Workspace>,
}

struct Workspace {
    outline: Outline,
    start: Vec<f64>,
    /// The scales of x and of F.
    length: f64,
    force: f64,
    /// x in the user's units, and an image of it.
    point: Vec<f64>,
    image: Vec<f64>,
    block: DMatrix<f64>,
    jacobian: DMatrix<f64>,
    lu: Lu,
}

impl Row {
    fn slope(&self, x: &[f64], k: usize) -> f64 {
        self.normal[k] + self.curvature * (x[self.first + k] - self.center[k])
    }

    fn excess(&self, x: &[f64]) -> f64 {
        let term = |[normal, center, x]: [f64; 3]| (normal + 0.5 * self.curvature * (x - center)) * (x - center);
        sum_over([&self.normal, &self.center, &x[self.first..]], term) - self.level
    }
}

impl<'p> Offered<'p> {
    /// `start` is in the set, and has the operator's `value`.
    pub fn new(inner: &'p mut Inequality, start: &[f64], value: &[f64], wants_newton: bool) -> Self {
        let (n, mut outline) = (start.len(), Outline::default());
        let smooth = wants_newton && inner.map.iter().chain([&inner.operator]).all(Operator::has_jacobian);
        let size = smooth.then(|| inner.set.extend_outline(&mut outline)).flatten().map(|()| n + outline.rows.len());
        let newton = size.filter(|&size| size <= MOST_NEWTON_UNKNOWNS).map(|size| {
            let length = inner.size.log2().round().exp2();
            let force = Some(norm_max(value).max(norm_max(&inner.slopes) * length))
                .filter(|force| force.is_normal())
                .unwrap_or(1.0);
            let ([start, point, image], block) = ([(); 3].map(|()| start.to_vec()), DMatrix::zeros(n, n));
            Workspace {
                outline,
                start,
                length,
                force,
                point,
                image,
                block,
                jacobian: DMatrix::zeros(size, size),
                lu: Lu::new(size),
            }
        });
        Self { inner, newton }
    }

    /// The point of the set that a lifted vector stands for.
    pub fn lower(&mut self, x: &[f64]) -> &[f64] {
        let (inner, workspace) = self.parts(x);
        inner.set.project(&mut workspace.point);
        &workspace.point
    }

    fn workspace(&self) -> &Workspace {
        self.newton.as_ref().expect("the structured form is offered only with its workspace")
    }

    /// With the workspace's point set from the start of `x`, if that is not empty.
    fn parts(&mut self, x: &[f64]) -> (&mut Inequality, &mut Workspace) {
        let workspace = self.newton.as_mut().expect("the structured form is offered only with its workspace");
        workspace.point.iter_mut().zip(x).for_each(|(point, x)| *point = workspace.length * x);
        (self.inner, workspace)
    }
}

impl Problem for Offered<'_> {
    fn operator(&mut self, x: &[f64], out: &mut [f64]) {
        self.inner.operator.apply(x, out);
    }

    fn prox(&mut self, _: f64, x: &mut [f64]) {
        self.inner.set.project(x);
    }

    fn certify(&mut self, x: &[f64], value: &[f64]) -> Certificate {
        self.inner.judge(x, value)
    }

    fn has_map(&self) -> bool {
        self.inner.map.is_some()
    }

    fn map(&mut self, x: &[f64], out: &mut [f64]) {
        self.inner.map.iter_mut().for_each(|map| map.apply(x, out));
    }

    fn bifunction(&mut self) -> Option<&mut Bifunction> {
        self.inner.bifunction.as_deref_mut()
    }

    fn structured(&mut self) -> Option<&mut dyn Structured> {
        self.newton.is_some().then_some(self)
    }

    /// The user's start, then points further inside, for an F that is not monotone or not defined on the boundary.
    fn structured_start(&self, attempt: usize) -> Option<Vec<f64>> {
        let Workspace { start, length, jacobian, .. } = self.newton.as_ref()?;
        let spread = [0.0, 1.0, 10.0, -0.7].get(attempt)?;
        let mut x = vec![0.0; jacobian.nrows()];
        for (k, start) in start.iter().enumerate() {
            x[k] = start / length + spread * (1.0 + 0.5 * (k as f64 * spread).sin());
        }
        Some(x)
    }
}

impl Structured for Offered<'_> {
    fn shape(&self) -> Shape {
        let (size, primal) = (self.workspace().jacobian.nrows(), self.workspace().point.len());
        Shape { size, primal, elastic: size, stages: primal, has_potential: false }
    }

    fn bounds(&self) -> Vec<Bounds> {
        let Workspace { outline: Outline { bounds, rows }, length, .. } = self.workspace();
        let of_unknowns = bounds.iter().map(|(min, max)| (min / length, max / length));
        let of_rows = rows.iter().map(|row| (if row.equality { f64::NEG_INFINITY } else { 0.0 }, f64::INFINITY));
        let single = |(first, (lower, upper))| Bounds { first, stride: 1, count: 1, lower, upper, weight: 1.0 };
        of_unknowns.chain(of_rows).enumerate().map(single).collect()
    }

    fn evaluate(&mut self, x: &[f64], value: &mut [f64]) -> f64 {
        let (inner, Workspace { outline, length, force, point, image, .. }) = self.parts(x);
        let (own, slacks) = value.split_at_mut(point.len());
        inner.operator.apply(point, image);
        assign(own, [image], |[image]| image / *force);
        if let Some(map) = &mut inner.map {
            map.apply(point, image);
            update(own, [point, image], |own, [point, image]| own + (point - image) / *length);
        }
        for ((row, slack), multiplier) in outline.rows.iter().zip(slacks).zip(&x[point.len()..]) {
            *slack = -row.excess(point) / *length;
            (0..row.normal.len()).for_each(|k| own[row.first + k] += multiplier * row.slope(point, k));
        }
        0.0
    }

    fn linearise(&mut self, x: &[f64]) {
        let (inner, Workspace { outline, length, force, point, block, jacobian, .. }) = self.parts(x);
        let n = point.len();
        let mut own = jacobian.view_mut((0, 0), (n, n));
        inner.operator.jacobian(point, block);
        own.zip_apply(block, |own, entry| *own = entry * *length / *force);
        if let Some(map) = &mut inner.map {
            map.jacobian(point, block);
            own -= &*block;
            (0..n).for_each(|k| own[(k, k)] += 1.0);
        }
        for (row, r) in outline.rows.iter().zip(n..) {
            for (k, i) in (row.first..row.first + row.normal.len()).enumerate() {
                jacobian[(i, i)] += x[r] * row.curvature * *length;
                (jacobian[(i, r)], jacobian[(r, i)]) = (row.slope(point, k), -row.slope(point, k));
            }
        }
    }

    fn factor(&mut self, diagonal: &[f64], Regularisation { primal: shift, .. }: Regularisation) -> bool {
        let (_, Workspace { point, jacobian, lu, .. }) = self.parts(&[]);
        lu.matrix.copy_from(jacobian);
        diagonal.iter().enumerate().for_each(|(k, entry)| {
            lu.matrix[(k, k)] += entry + REGULARISATION + if k < point.len() { shift } else { 0.0 }
        });
        lu.factor()
    }

    fn solve(&mut self, rhs: &mut [f64]) {
        self.parts(&[]).1.lu.solve(rhs);
    }

    fn certify(&mut self, x: &[f64], _: &[f64]) -> Certificate {
        self.lower(x);
        let (inner, Workspace { point, image, .. }) = self.parts(&[]);
        inner.operator.apply(point, image);
        // The projection may land where F is undefined, which does not stop the iteration inside.
        Certificate { halt: None, ..inner.judge(point, image) }
    }
}
