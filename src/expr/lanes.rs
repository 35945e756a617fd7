//! A tape run on many independent stages at once: each instruction is a short SIMD loop over a block of them.
//!
//! That spreads the cost of interpreting over the block, needs no compiling, and vectorises sines and exponentials,
//! which machine code for one stage has to call one at a time.

use std::sync::Arc;

use rayon::prelude::*;

use super::cursor::Cursor;
use super::elementary::{self, ANGLE_REACH, EXP_REACH};
use super::graph::Slot;
use super::lookup::Lookup;
use super::operation::{Binary, Unary};
use super::tape::{Step, Tape};
use crate::linalg::vectorised;

const WIDTH: usize = 8;
/// A block of stages has as many vectors as keep the live values within this many vectors of cache.
const CACHED_VECTORS: usize = 4096;
const MIN_DEPTH: usize = 2;
const MAX_DEPTH: usize = 12;
/// Below this many instructions times stages, waking a thread costs more than it saves.
const THREAD_WORK: usize = 300_000;
const MAX_THREADS: usize = 4;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Vector([f64; WIDTH]);

/// Where a value lies: vector i of the block is at `start + i·stride`. A uniform value is one vector, of stride zero.
#[derive(Clone, Copy, Default)]
struct Place {
    start: u32,
    stride: u32,
}

#[derive(Clone, Copy)]
enum Action {
    Load(Slot),
    Stage,
    Unary(Unary),
    Binary(Binary),
    Lookup(u32),
    /// ab + c, ab − c and c − ab, each rounded twice as if it were two steps.
    MulAdd,
    MulSub,
    SubMul,
    Store {
        slot: Slot,
        add: bool,
    },
}

#[derive(Clone)]
struct Instruction {
    action: Action,
    operands: [Place; 3],
    out: usize,
}

#[derive(Clone)]
pub(super) struct Lanes {
    program: Vec<Instruction>,
    depth: usize,
    /// For each thread: the hoisted values, then the blocks. Sums over stages keep to one thread, and so to one order.
    memories: Vec<Vec<Vector>>,
}

/// Each step as an action on earlier steps. A product that only one sum uses is merged into it.
fn fuse(tape: &Tape) -> Vec<Option<(Action, Vec<usize>)>> {
    let plain = |step: &Step| match *step {
        Step::Load(slot) => (Action::Load(slot), vec![]),
        Step::Unary(op, a) => (Action::Unary(op), vec![a as usize]),
        Step::Binary(op, a, b) => (Action::Binary(op), vec![a as usize, b as usize]),
        Step::Store { slot, value, add } => (Action::Store { slot, add }, vec![value as usize]),
        Step::Lookup(list, a) => (Action::Lookup(list), vec![a as usize]),
        _ => (Action::Stage, vec![]),
    };
    let mut actions: Vec<_> =
        tape.steps.iter().enumerate().map(|(k, step)| (k >= tape.hoisted).then(|| plain(step))).collect();
    let mut uses = vec![0; actions.len()];
    for &operand in actions.iter().flatten().flat_map(|(_, operands)| operands) {
        uses[operand] += 1;
    }
    for (k, step) in tape.steps.iter().enumerate().skip(tape.hoisted) {
        let &Step::Binary(op @ (Binary::Add | Binary::Sub), a, b) = step else { continue };
        let (a, b, is_sum) = (a as usize, b as usize, op == Binary::Add);
        let is_spare_product =
            |step: usize| uses[step] == 1 && matches!(actions[step], Some((Action::Binary(Binary::Mul), _)));
        let (product, other, action) = if is_spare_product(b) {
            (b, a, if is_sum { Action::MulAdd } else { Action::SubMul })
        } else if is_spare_product(a) {
            (a, b, if is_sum { Action::MulAdd } else { Action::MulSub })
        } else {
            continue;
        };
        actions[k] = actions[product].take().map(|(_, factors)| (action, [factors, vec![other]].concat()));
    }
    actions
}

impl Lanes {
    /// A block is reused as soon as its value is dead, which keeps the working memory in the cache.
    pub fn new(tape: &Tape) -> Self {
        let actions = fuse(tape);
        let mut last_use = vec![0; actions.len()];
        for (k, (_, operands)) in actions.iter().enumerate().filter_map(|(k, action)| Some((k, action.as_ref()?))) {
            for &operand in operands {
                last_use[operand] = k;
            }
        }
        let mut places: Vec<Place> = (0..actions.len() as u32).map(|start| Place { start, stride: 0 }).collect();
        let (mut program, mut free, mut end) = (Vec::new(), Vec::new(), 0);
        for (k, (action, operands)) in actions.into_iter().enumerate().filter_map(|(k, action)| Some((k, action?))) {
            for &operand in &operands {
                if operand >= tape.hoisted && last_use[operand] == k {
                    free.push(places[operand].start as usize);
                    last_use[operand] = 0;
                }
            }
            let out = free.pop().unwrap_or(end);
            end = end.max(out + 1);
            // Nothing reads a store, so its block is free again at once.
            if matches!(action, Action::Store { .. }) {
                free.push(out);
            }
            places[k] = Place { start: out as u32, stride: 1 };
            let operands =
                std::array::from_fn(|i| operands.get(i).map_or(Place::default(), |&operand| places[operand]));
            program.push(Instruction { action, operands, out });
        }
        let depth = (CACHED_VECTORS / end.max(1)).clamp(MIN_DEPTH, MAX_DEPTH);
        for Instruction { operands, out, .. } in &mut program {
            for place in operands.iter_mut().filter(|place| place.stride == 1) {
                place.start = (tape.hoisted + depth * place.start as usize) as u32;
            }
            *out = tape.hoisted + depth * *out;
        }
        let sums = program.iter().any(|instruction| matches!(instruction.action, Action::Store { add: true, .. }));
        let threads = if sums { 1 } else { rayon::current_num_threads().min(MAX_THREADS) };
        Self { program, depth, memories: vec![vec![Vector::default(); tape.hoisted + depth * end]; threads] }
    }

    pub fn prepare(&mut self, hoisted: &[f64]) {
        for memory in &mut self.memories {
            for (vector, &value) in memory.iter_mut().zip(hoisted) {
                *vector = Vector([value; WIDTH]);
            }
        }
    }

    /// # Safety
    /// Every slot of the tape must be valid in `cursor` for `stages` stages, of which no two set the same number.
    pub unsafe fn run(&mut self, lookups: &[Arc<Lookup>], cursor: &Cursor, stages: usize) {
        let program = &self.program;
        let blocks = stages.div_ceil(WIDTH * self.depth);
        let per_block = stages.div_ceil(blocks).next_multiple_of(WIDTH);
        let threads = if program.len() * stages < THREAD_WORK { 1 } else { self.memories.len() };
        let share = stages.div_ceil(per_block).div_ceil(threads) * per_block;
        let work = |(thread, memory): (usize, &mut Vec<Vector>)| {
            for first in (thread * share..stages.min((thread + 1) * share)).step_by(per_block) {
                let mut cursor = *cursor;
                cursor.advance(first);
                let block = Block {
                    memory: memory.as_mut_ptr(),
                    cursor: &cursor,
                    lookups,
                    stages: per_block.min(stages - first),
                };
                vectorised(
                    #[inline(always)]
                    move || {
                        for instruction in program {
                            // SAFETY: the caller vouches for these stages, and the memory was sized for this program.
                            unsafe { block.execute(instruction) };
                        }
                    },
                );
            }
        };
        if threads == 1 {
            work((0, &mut self.memories[0]))
        } else {
            self.memories.par_iter_mut().enumerate().for_each(work)
        }
    }
}

/// The stages under way. Every place of the program lies within `memory`, which nothing else uses meanwhile.
/// It is a raw pointer because checked indexing doubles the work of these short loops.
#[derive(Clone, Copy)]
struct Block<'a> {
    memory: *mut Vector,
    cursor: &'a Cursor,
    lookups: &'a [Arc<Lookup>],
    stages: usize,
}

impl Block<'_> {
    #[inline(always)]
    fn operands<const N: usize>(self, places: [Place; 3], i: usize) -> [[f64; WIDTH]; N] {
        let mut vectors = [[0.0; WIDTH]; N];
        for (vector, Place { start, stride }) in vectors.iter_mut().zip(places) {
            // SAFETY: the place is the program's, and i is below the depth.
            *vector = unsafe { (*self.memory.add(start as usize + i * stride as usize)).0 };
        }
        vectors
    }

    #[inline(always)]
    fn fill(self, out: usize, vector: impl Fn(usize) -> [f64; WIDTH]) {
        for i in 0..self.stages.div_ceil(WIDTH) {
            // SAFETY: the place is the program's, and i is below the depth.
            unsafe { *self.memory.add(out + i) = Vector(vector(i)) };
        }
    }

    #[inline(always)]
    fn map<const N: usize>(self, &Instruction { operands, out, .. }: &Instruction, rule: impl Fn([f64; N]) -> f64) {
        self.fill(
            out,
            #[inline(always)]
            |i| {
                let (operands, mut values) = (self.operands::<N>(operands, i), [0.0; WIDTH]);
                for (lane, value) in values.iter_mut().enumerate() {
                    *value = rule(std::array::from_fn(|k| operands[k][lane]));
                }
                values
            },
        );
    }

    #[inline(always)]
    fn all<const N: usize>(self, instruction: &Instruction, holds: impl Fn([f64; N]) -> bool) -> bool {
        let mut all = true;
        for i in 0..self.stages.div_ceil(WIDTH) {
            let operands = self.operands::<N>(instruction.operands, i);
            for lane in 0..WIDTH {
                all &= holds(operands.map(|vector| vector[lane]));
            }
        }
        all
    }

    /// # Safety
    /// The instruction's slot must be valid in the cursor for the block's stages.
    #[inline(always)]
    unsafe fn execute(self, instruction: &Instruction) {
        let (cursor, last) = (self.cursor, self.stages - 1);
        let address = |slot: Slot| {
            let (first, stride) = (cursor.address(slot), cursor.strides[slot.buffer as usize]);
            move |stage: usize| first.wrapping_byte_offset(stride * stage as isize)
        };
        let is_angle = |[x]: [f64; 1]| x.abs() <= ANGLE_REACH;
        macro_rules! map {
            (|$($name:ident),*| $value:expr) => { self.map(instruction, #[inline(always)] |[$($name),*]| $value) };
        }
        match instruction.action {
            Action::Load(slot) => {
                let at = address(slot);
                // SAFETY: the caller vouches for the slot up to the last stage, which spare lanes repeat.
                self.fill(instruction.out, |i| std::array::from_fn(|lane| unsafe { *at(last.min(i * WIDTH + lane)) }));
            }
            Action::Store { slot, add } => {
                let at = address(slot);
                for i in 0..=last / WIDTH {
                    let [values] = self.operands(instruction.operands, i);
                    for (stage, value) in (i * WIDTH..=last).zip(values) {
                        // SAFETY: the caller vouches for the slot up to the last stage.
                        unsafe { *at(stage) = if add { *at(stage) + value } else { value } };
                    }
                }
            }
            Action::Stage => {
                self.fill(instruction.out, |i| {
                    std::array::from_fn(|lane| cursor.stage + cursor.direction * last.min(i * WIDTH + lane) as f64)
                });
            }
            Action::Lookup(list) => {
                let lookup = &*self.lookups[list as usize];
                map!(|x| lookup.of(x));
            }
            Action::Binary(Binary::Gate) => map!(|a, b| Binary::Gate.of(a, b)),
            Action::MulAdd => map!(|a, b, c| a * b + c),
            Action::MulSub => map!(|a, b, c| a * b - c),
            Action::SubMul => map!(|a, b, c| c - a * b),
            Action::Binary(Binary::Add) => map!(|a, b| a + b),
            Action::Binary(Binary::Sub) => map!(|a, b| a - b),
            Action::Binary(Binary::Mul) => map!(|a, b| a * b),
            Action::Binary(Binary::Div) => map!(|a, b| a / b),
            Action::Binary(Binary::Pow)
                if self.all(instruction, |[a, b]| (1e-60..1e60).contains(&a) & (b.abs() <= 5.0)) =>
            {
                map!(|a, b| elementary::exp(b * elementary::ln(a)));
            }
            Action::Binary(op) => map!(|a, b| op.of(a, b)),
            Action::Unary(Unary::Neg) => map!(|x| -x),
            Action::Unary(Unary::Sqrt) => map!(|x| f64::sqrt(x)),
            Action::Unary(Unary::Exp) if self.all(instruction, |[x]| x.abs() <= EXP_REACH) => {
                map!(|x| elementary::exp(x))
            }
            Action::Unary(Unary::Log) if self.all(instruction, |[x]| (1e-300..1e300).contains(&x)) => {
                map!(|x| elementary::ln(x))
            }
            Action::Unary(Unary::Sin) if self.all(instruction, is_angle) => map!(|x| elementary::sine(x, 0.0)),
            Action::Unary(Unary::Cos) if self.all(instruction, is_angle) => map!(|x| elementary::sine(x, 1.0)),
            Action::Unary(Unary::Tan) if self.all(instruction, is_angle) => {
                map!(|x| elementary::sine(x, 0.0) / elementary::sine(x, 1.0))
            }
            Action::Unary(op) => map!(|x| op.of(x)),
        }
    }
}
