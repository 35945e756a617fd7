//! The structured solve: Newton's system by a Riccati sweep, in time and memory linear in the steps.
//!
//! The sweep is ordinary Gaussian elimination, carried out once on expressions and compiled. The code that runs is
//! therefore unrolled for the model's size, and skips every zero of its Jacobians.
//!
//! Going backwards, the cost to go is ½sᵀPs − pᵀs in s = (Δx, ΔT). Each constraint row is eliminated first, which
//! adds its Jacobian's square with the weight 1/(diagonal + δ). All pivots are positive exactly when the problem is
//! convex along its constraints.

use rustc_hash::FxHashMap;

use super::layout::{CONTROLS, COSTATES, HORIZON, Layout, PARTS, PATH, STATES, TERMINAL, join};
use super::stage::Stage;
use crate::error::Result;
use crate::expr::{Buffer, Expr, Graph, Id, Kernel, Output};
use crate::limits;
use crate::linalg::zeros;

const DERIVATIVES: usize = PARTS;
const FACTORS: usize = PARTS + 1;
/// P or p, as the sweep hands it from step to step.
const CARRY: usize = PARTS + 2;
/// The shift, then the least pivot so far.
const PIVOTS: usize = PARTS + 3;

/// δ keeps the system regular where constraints are redundant. It bends the step, never the solution.
const END_REGULARISATION: f64 = 1e-11;
/// Smaller, because a control moves a path constraint of order k by only hᵏ in one step.
const PATH_REGULARISATION: f64 = 1e-16;
/// Lets a control that does nothing stay where it is.
const PIVOT_FLOOR: f64 = 1e-12;

type Matrix<'g> = Vec<Vec<Expr<'g>>>;

/// Values that one kernel stores for later ones. What is the same at every step is not stored.
struct Stash<'g> {
    buffer: usize,
    values: Vec<Expr<'g>>,
    slots: FxHashMap<Id, usize>,
}

impl<'g> Stash<'g> {
    fn new(buffer: usize) -> Self {
        Self { buffer, values: Vec::new(), slots: FxHashMap::default() }
    }

    fn keep(&mut self, value: Expr<'g>) -> Expr<'g> {
        if value.is_uniform() {
            return value;
        }
        let slot = *self.slots.entry(value.id).or_insert_with(|| {
            self.values.push(value);
            self.values.len() - 1
        });
        value.graph.input(self.buffer, slot)
    }

    /// The outputs of a kernel that stores second derivatives.
    fn tempered(&self, graph: &'g Graph) -> Vec<Output<'g>> {
        let (values, memory) = graph.temper_kinks(&self.values, self.buffer, self.values.len());
        [Output::list(self.buffer, 0, &values), memory].concat()
    }

    fn outputs(&self) -> Vec<Output<'g>> {
        Output::list(self.buffer, 0, &self.values)
    }

    fn keep_all(&mut self, matrix: &[Vec<Expr<'g>>]) -> Matrix<'g> {
        matrix.iter().map(|row| row.iter().map(|&value| self.keep(value)).collect()).collect()
    }
}

fn symmetric<'g>(size: usize, entry: impl Fn(usize, usize) -> Expr<'g>) -> Matrix<'g> {
    (0..size).map(|i| (0..size).map(|j| entry(i.max(j), i.min(j))).collect()).collect()
}

fn triangle(i: usize, j: usize) -> usize {
    i * (i + 1) / 2 + j
}

fn carry_matrix<'g>(matrix: &Matrix<'g>, size: usize) -> Vec<Output<'g>> {
    (0..size).flat_map(|i| Output::list(CARRY, triangle(i, 0), &matrix[i][..=i])).collect()
}

/// Constraint rows on one list of variables, with the Hessian of the Lagrangian's terms in those variables.
struct Block<'g> {
    graph: &'g Graph,
    hessian: Matrix<'g>,
    jacobian: Matrix<'g>,
    /// The rows' part of the lifted vector, and their first slot in it.
    place: (usize, usize),
    weights: Vec<Expr<'g>>,
}

impl<'g> Block<'g> {
    fn new(
        lagrangian: Expr<'g>,
        rows: &[Expr<'g>],
        inputs: &[Expr<'g>],
        place: (usize, usize),
        stash: &mut Stash<'g>,
    ) -> Result<Self> {
        let graph = lagrangian.graph;
        let (hessian, jacobian) =
            (stash.keep_all(&graph.hessian(lagrangian, inputs)?), stash.keep_all(&graph.jacobian(rows, inputs)?));
        Ok(Self { graph, hessian, jacobian, place, weights: Vec::new() })
    }

    /// The rows' entries of the vector that a kernel is given: the diagonal, or the right-hand side.
    fn given(&self) -> Vec<Expr<'g>> {
        self.graph.inputs(self.place.0, self.place.1..self.place.1 + self.jacobian.len())
    }

    /// H + JᵀWJ.
    fn condense(&mut self, regularisation: Expr<'g>, stash: &mut Stash<'g>) -> Matrix<'g> {
        let weights: Vec<Expr> = self.given().into_iter().map(|diagonal| 1.0 / (diagonal + regularisation)).collect();
        self.weights = weights.iter().map(|&weight| stash.keep(weight)).collect();
        let rows = || self.jacobian.iter().zip(&weights);
        symmetric(self.hessian.len(), |i, j| {
            self.hessian[i][j] + self.graph.sum(rows().map(|(row, &weight)| weight * row[i] * row[j]))
        })
    }

    /// Entry `i` of JᵀWr.
    fn pull(&self, i: usize) -> Expr<'g> {
        self.graph.sum(
            self.given()
                .into_iter()
                .zip(&self.weights)
                .zip(&self.jacobian)
                .map(|((r, &weight), row)| weight * r * row[i]),
        )
    }

    /// The multipliers' step W(r + J·step).
    fn multipliers(&self, step: &[Expr<'g>]) -> Vec<Output<'g>> {
        let rows = self.given().into_iter().zip(&self.weights).zip(&self.jacobian);
        let steps: Vec<Expr> = rows.map(|((r, &weight), row)| weight * (r + self.graph.dot(row, step))).collect();
        Output::list(self.place.0, self.place.1, &steps)
    }
}

/// The kernels of one kind of stage, and what they store for each.
struct Sweep {
    linearise: Kernel,
    factor: Kernel,
    backward: Kernel,
    forward: Kernel,
    /// The widths of a record of `derivatives` and of `factors`.
    strides: [usize; 2],
    derivatives: Vec<f64>,
    factors: Vec<f64>,
}

impl Sweep {
    fn new([linearise, factor, backward, forward]: [Kernel; 4], strides: [usize; 2]) -> Self {
        Self { linearise, factor, backward, forward, strides, derivatives: Vec::new(), factors: Vec::new() }
    }

    fn of_end(stage: &Stage<'_>) -> Result<Self> {
        let (mut derivatives, mut factors, size) = (Stash::new(DERIVATIVES), Stash::new(FACTORS), stage.next.len());
        let mut block =
            Block::new(stage.lagrangians()[2], &stage.on_end, &stage.next, (TERMINAL, 0), &mut derivatives)?;
        let cost = block.condense(END_REGULARISATION * stage.steps, &mut factors);
        let factor = [carry_matrix(&cost, size), factors.outputs()].concat();
        let derivatives = derivatives.tempered(stage.graph);
        let backward = Output::list(CARRY, 0, &(0..size).map(|i| -block.pull(i)).collect::<Vec<_>>());
        let kernels = [&derivatives, &factor, &backward, &block.multipliers(&stage.next)]
            .map(|outputs| Kernel::interpreted(outputs));
        let mut sweep = Self::new(kernels, [0, 0]);
        (sweep.derivatives, sweep.factors) = (vec![0.0; derivatives.len()], vec![0.0; factors.values.len()]);
        Ok(sweep)
    }

    fn of_step(stage: &Stage<'_>) -> Result<Self> {
        let (mut derivatives, mut factors) = (Stash::new(DERIVATIVES), Stash::new(FACTORS));
        let mut step = Step::linearise(stage, &mut derivatives)?;
        let factor = [step.factor(&mut factors)?, factors.outputs()].concat();
        let derivatives = derivatives.tempered(stage.graph);
        let [factor, backward, forward] =
            [factor, step.backward(), step.forward()].map(|outputs| Kernel::compiled(&outputs));
        let strides = [derivatives.len(), factors.values.len()];
        Ok(Self::new([Kernel::across_stages(&derivatives), factor, backward, forward], strides))
    }
}

/// The elimination of one step, on expressions.
struct Step<'s, 'g> {
    stage: &'s Stage<'g>,
    on_here: Block<'g>,
    on_next: Block<'g>,
    /// The derivative of `next` with respect to `here`, by columns.
    transition: Matrix<'g>,
    /// P at the end of the step.
    cost: Matrix<'g>,
    /// For each control: the multiples of its row taken from each earlier row, then the inverse of its pivot.
    gains: Matrix<'g>,
}

impl<'s, 'g> Step<'s, 'g> {
    fn linearise(stage: &'s Stage<'g>, stash: &mut Stash<'g>) -> Result<Self> {
        let ([of_here, of_next, _], size) = (stage.lagrangians(), stage.next.len());
        let moved =
            (0..size).map(|i| stage.increments.get(i).map_or(stage.here[i], |&increment| stage.here[i] + increment));
        let rows = stash.keep_all(&stage.graph.jacobian(&moved.collect::<Vec<_>>(), &stage.here)?);
        Ok(Self {
            stage,
            on_here: Block::new(of_here, &stage.on_step, &stage.here, (PATH, stage.on_node.len()), stash)?,
            on_next: Block::new(of_next, &stage.on_node, &stage.next, (PATH, 0), stash)?,
            transition: (0..stage.here.len()).map(|j| rows.iter().map(|row| row[j]).collect()).collect(),
            cost: Vec::new(),
            gains: Vec::new(),
        })
    }

    fn factor(&mut self, stash: &mut Stash<'g>) -> Result<Vec<Output<'g>>> {
        let Stage { graph, layout, here, next, .. } = self.stage;
        let (shift, mut least) = (graph.input(PIVOTS, 0), graph.input(PIVOTS, 1));
        let regularisation = graph.constant(PATH_REGULARISATION);
        let (of_next, of_here) =
            (self.on_next.condense(regularisation, stash), self.on_here.condense(regularisation, stash));
        let mut cost = symmetric(next.len(), |i, j| graph.input(CARRY, triangle(i, j)) + of_next[i][j]);
        (0..layout.states).for_each(|i| cost[i][i] = cost[i][i] + shift);
        self.cost = stash.keep_all(&cost[..layout.states]);

        let mut form: Matrix = Vec::new();
        for (i, column) in self.transition.iter().enumerate() {
            let image: Vec<Expr> = cost.iter().map(|row| graph.dot(row, column)).collect();
            form.push((0..=i).map(|j| of_here[i][j] + graph.dot(&self.transition[j], &image)).collect());
            limits::OPERATIONS.check(graph.len())?;
        }
        for i in (next.len()..here.len()).rev() {
            let row = form[i].clone();
            let pivot = row[i] + (graph.input(CONTROLS, i - next.len()) + (shift + PIVOT_FLOOR));
            let gain: Vec<Expr> = row[..i].iter().map(|&entry| entry * (1.0 / pivot)).chain([1.0 / pivot]).collect();
            (0..i).for_each(|a| (0..=a).for_each(|b| form[a][b] = form[a][b] - gain[a] * row[b]));
            self.gains.insert(0, gain.into_iter().map(|value| stash.keep(value)).collect());
            least = least.min(pivot);
            limits::OPERATIONS.check(graph.len())?;
        }
        Ok([carry_matrix(&form, next.len()), vec![Output::set(PIVOTS, 1, least)]].concat())
    }

    /// By how much the step's linearised equation moves each state, with nothing else changed.
    fn drift(&self) -> Vec<Expr<'g>> {
        self.stage
            .graph
            .inputs(COSTATES, 0..self.stage.layout.states)
            .into_iter()
            .map(|defect| defect / self.stage.steps)
            .collect()
    }

    /// Leaves p in the slots of the next state, and each control's feedforward term in its own.
    fn backward(&self) -> Vec<Output<'g>> {
        let Stage { graph, layout, here, next, .. } = self.stage;
        let (n, size, drift) = (layout.states, next.len(), self.drift());
        let mut slope: Vec<Expr> = (0..size).map(|i| -self.on_next.pull(i)).collect();
        (0..n).for_each(|i| slope[i] = slope[i] + next[i]);
        (0..size).for_each(|i| slope[i] = slope[i] + graph.input(CARRY, i));
        let mut outputs = Output::list(STATES, n, &slope[..n]);
        (0..size).for_each(|i| slope[i] = slope[i] - graph.sum((0..n).map(|k| self.cost[k][i] * drift[k])));

        let mut form: Vec<Expr> =
            (0..here.len()).map(|i| graph.dot(&self.transition[i], &slope) - self.on_here.pull(i)).collect();
        for (control, gain) in self.gains.iter().enumerate().rev() {
            let i = size + control;
            let entry = form[i] + here[i];
            (0..i).for_each(|a| form[a] = form[a] - gain[a] * entry);
            outputs.push(Output::set(CONTROLS, control, gain[i] * entry));
        }
        [outputs, Output::list(CARRY, 0, &form[..size])].concat()
    }

    fn forward(&self) -> Vec<Output<'g>> {
        let Stage { graph, layout, here, next, steps, .. } = self.stage;
        let (n, size) = (layout.states, next.len());
        let mut step = here[..size].to_vec();
        for gain in &self.gains {
            step.push(here[step.len()] - graph.dot(gain, &step));
        }
        let moved = |(i, drift): (usize, Expr<'g>)| {
            self.transition.iter().zip(&step).fold(drift, |sum, (column, &v)| sum + column[i] * v)
        };
        let end: Vec<Expr> =
            self.drift().into_iter().enumerate().map(moved).chain(here[n..size].iter().copied()).collect();
        let costates: Vec<Expr> = (0..n).map(|i| (graph.dot(&self.cost[i], &end) - next[i]) / *steps).collect();
        let primal = [Output::list(STATES, n, &end[..n]), Output::list(CONTROLS, 0, &step[size..])];
        [
            primal.concat(),
            Output::list(COSTATES, 0, &costates),
            self.on_next.multipliers(&end),
            self.on_here.multipliers(&step),
        ]
        .concat()
    }
}

pub(super) struct Riccati {
    /// The terminal stage, then the steps: the order of a backward sweep.
    sweeps: [Sweep; 2],
    carry: Vec<f64>,
    horizon_pivot: f64,
}

impl Riccati {
    pub fn new(stage: &Stage<'_>) -> Result<Self> {
        let carry = vec![0.0; triangle(stage.next.len(), 0)];
        Ok(Self { sweeps: [Sweep::of_end(stage)?, Sweep::of_step(stage)?], carry, horizon_pivot: 1.0 })
    }

    /// The numbers stored for each step.
    pub fn width(&self) -> usize {
        self.sweeps[1].strides.iter().sum()
    }

    pub fn prepare(&mut self, steps: usize, uniforms: &[f64]) {
        let Sweep { strides, derivatives, factors, .. } = &mut self.sweeps[1];
        for (store, stride) in
            [derivatives, factors].into_iter().zip(*strides).filter(|(store, stride)| store.len() < steps * stride)
        {
            *store = zeros(steps * stride);
        }
        for Sweep { linearise, factor, backward, forward, derivatives, .. } in &mut self.sweeps {
            derivatives.fill(0.0);
            [linearise, factor, backward, forward].into_iter().for_each(|kernel| kernel.prepare(uniforms));
        }
    }

    pub fn linearise(&mut self, layout: &Layout, x: &[f64]) {
        for (sweep, stages) in self.sweeps.iter_mut().zip([layout.last(), 0..layout.steps]) {
            sweep
                .linearise
                .run(stages, &mut join(layout.read(x), [Buffer::write(&mut sweep.derivatives, sweep.strides[0])]));
        }
    }

    pub fn factor(&mut self, layout: &Layout, diagonal: &[f64], shift: f64) -> bool {
        let mut pivots = [shift, f64::INFINITY];
        // In pieces, so that a sweep that has met a bad pivot ends early.
        let piece = layout.steps.div_ceil(8);
        let pieces = (0..layout.steps).step_by(piece).rev().map(|first| (1, first..layout.steps.min(first + piece)));
        for (kind, stages) in [(0, layout.last())].into_iter().chain(pieces) {
            let Sweep { factor, strides, derivatives, factors, .. } = &mut self.sweeps[kind];
            let (stored, carry) = (Buffer::write(factors, strides[1]), Buffer::write(&mut self.carry, 0));
            let more = [Buffer::read(derivatives, strides[0]), stored, carry, Buffer::write(&mut pivots, 0)];
            factor.run_backward(stages, &mut join(layout.read(diagonal), more));
            if pivots[1].is_nan() || pivots[1] <= 0.0 {
                return false;
            }
        }
        if let Some(own) = diagonal[layout.range(HORIZON)].first() {
            self.horizon_pivot =
                self.carry[triangle(layout.states, layout.states)] + own + layout.steps as f64 * (shift + PIVOT_FLOOR);
        }
        self.horizon_pivot > 0.0
    }

    pub fn solve(&mut self, layout: &Layout, rhs: &mut [f64]) {
        self.substitute(layout, rhs, true);
        rhs[..layout.states].fill(0.0);
        rhs[layout.range(HORIZON)]
            .iter_mut()
            .for_each(|own| *own = (*own + self.carry[layout.states]) / self.horizon_pivot);
        self.substitute(layout, rhs, false);
    }

    fn substitute(&mut self, layout: &Layout, rhs: &mut [f64], backwards: bool) {
        for kind in if backwards { [0, 1] } else { [1, 0] } {
            let Sweep { backward, forward, strides, derivatives, factors, .. } = &mut self.sweeps[kind];
            let more = [
                Buffer::read(derivatives, strides[0]),
                Buffer::read(factors, strides[1]),
                Buffer::write(&mut self.carry, 0),
            ];
            let (stages, buffers) =
                (if kind == 0 { layout.last() } else { 0..layout.steps }, &mut join(layout.write(rhs), more));
            if backwards { backward.run_backward(stages, buffers) } else { forward.run(stages, buffers) }
        }
    }
}
