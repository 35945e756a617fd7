//! A step's first and second derivatives as matrices, from bundles of directions sent through the chain.
//!
//! In an explicit step of a sparse model, most unknowns reach only a few others. Unknowns that reach nothing in common
//! get one colour, and share a direction (A. Curtis, M. Powell and J. Reid, IMA J. Appl. Math. 13, 1974).

use std::ops::Range;
use std::sync::Arc;

use pulp::{Arch, Scalar, Simd, WithSimd};

use super::chain::{Chain, Links};
use crate::linalg::{Bundle, Entry, Reach, Rows};

/// Derivatives below this are dropped. Their products would be subnormal, which processors are very slow at.
const NEGLIGIBLE: f64 = 1e-60;
const WIDE: usize = 16;
const NARROW: usize = 4;

#[derive(Clone)]
pub(super) struct Matrices {
    /// Without colours, each unknown is a direction.
    colours: Option<Arc<[Colour]>>,
    wide: Chain<Bundle<WIDE>>,
    narrow: Chain<Bundle<NARROW>>,
}

/// Its unknowns, and the row and the column of each entry that they reach in the change and in the lower Hessian.
#[derive(Default)]
struct Colour {
    unknowns: Vec<usize>,
    of_change: Vec<(usize, usize)>,
    of_hessian: Vec<(usize, usize)>,
}

/// Where the derivatives go.
pub(super) struct Target<'a> {
    /// Its states' rows get the derivative of the change.
    pub transition: Rows<&'a mut [f64]>,
    /// It gets `scale` times that of the gradient, on and below its diagonal.
    pub hessian: Rows<&'a mut [f64]>,
    pub scale: f64,
}

impl Matrices {
    pub fn new(links: Links<'_>, is_implicit: bool) -> Self {
        let (rates, rk_stages) = (links.rates, links.rk_stages.len());
        let colours = (!is_implicit && !rates.has_matrix() && rates.size > WIDE).then(|| colours(links));
        Self {
            colours: colours.filter(|colours| 3 * colours.len() <= 2 * rates.size).map(Arc::from),
            wide: Chain::new(rates, rk_stages),
            narrow: Chain::new(rates, rk_stages),
        }
    }

    /// For each unknown, the states outside which it reaches none in a step. Empty if that is not known.
    pub fn spans(&self, size: usize) -> Vec<Option<Range<usize>>> {
        let Some(colours) = &self.colours else { return Vec::new() };
        let mut spans: Vec<Option<Range<usize>>> = vec![None; size];
        for &(state, unknown) in colours.iter().flat_map(|colour| &colour.of_change) {
            let first = spans[unknown].as_ref().map_or(state, |span| span.start);
            spans[unknown] = Some(first..state + 1);
        }
        spans
    }

    /// Entries that are always zero are left as they are.
    pub fn write(&mut self, links: Links<'_>, mut target: Target<'_>) {
        let colours = self.colours.as_deref();
        let count = colours.map_or(links.rates.size, <[Colour]>::len);
        let mut first = 0;
        while first < count {
            let is_wide = count - first > 2 * NARROW || links.rates.has_matrix();
            let directions = first..count.min(first + if is_wide { WIDE } else { NARROW });
            first = directions.end;
            if is_wide {
                Arch::new().dispatch(Pass { chain: &mut self.wide, links, colours, directions, target: &mut target });
            } else {
                Arch::new().dispatch(Pass { chain: &mut self.narrow, links, colours, directions, target: &mut target });
            }
        }
    }
}

/// One bundle of directions through the chain, and into the matrices.
struct Pass<'a, 't, const WIDTH: usize> {
    chain: &'a mut Chain<Bundle<WIDTH>>,
    links: Links<'a>,
    colours: Option<&'a [Colour]>,
    directions: Range<usize>,
    target: &'a mut Target<'t>,
}

impl<const WIDTH: usize> WithSimd for Pass<'_, '_, WIDTH> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { chain, links, colours, directions, target: Target { transition, hessian, scale } } = self;
        let (first_state, scale) = (links.rates.states.start, *scale);
        chain.direction.fill(Bundle::ZERO);
        for (lane, direction) in directions.clone().enumerate() {
            for &unknown in colours.map_or(&[direction][..], |colours| &colours[direction].unknowns) {
                chain.direction[unknown].0[lane] = 1.0;
            }
        }
        chain.differentiate_twice(simd, links);
        if let Some(colours) = colours {
            for (lane, colour) in colours[directions.clone()].iter().enumerate() {
                for &(state, column) in &colour.of_change {
                    transition.row(first_state + state)[column] = chain.change[state].0[lane];
                }
                for &(row, column) in &colour.of_hessian {
                    hessian.row(row)[column] = scale * chain.total[row].0[lane];
                }
            }
            return;
        }
        for (state, values) in chain.change.iter().enumerate() {
            store(&mut transition.row(first_state + state)[directions.clone()], 1.0, values);
        }
        for (row, values) in chain.total.iter().enumerate().skip(directions.start) {
            store(&mut hessian.row(row)[directions.clone()], scale, values);
        }
    }
}

#[inline(always)]
fn store<const WIDTH: usize>(out: &mut [f64], scale: f64, bundle: &Bundle<WIDTH>) {
    let mut values = bundle.0;
    for value in &mut values {
        *value = if value.abs() < NEGLIGIBLE { 0.0 } else { scale * *value };
    }
    match <&mut [f64; WIDTH]>::try_from(&mut *out) {
        Ok(whole) => *whole = values,
        Err(_) => out.copy_from_slice(&values[..out.len()]),
    }
}

/// Each unknown takes the first colour that has reached none of its rows.
fn colours(links: Links<'_>) -> Vec<Colour> {
    let (size, count) = (links.rates.size, links.rates.states.len());
    let mut chain = Chain::<Reach>::new(links.rates, links.rk_stages.len());
    let mut colours: Vec<(Colour, Vec<bool>)> = Vec::new();
    for unknown in 0..size {
        let bit = unknown % u128::BITS as usize;
        if bit == 0 {
            chain.direction.fill(Reach::ZERO);
            for (entry, bit) in chain.direction[unknown..].iter_mut().zip(0..u128::BITS) {
                *entry = Reach(1 << bit);
            }
            chain.differentiate_twice(Scalar::new(), links);
        }
        let reached = chain.change.iter().chain(&chain.total).enumerate().filter(|(_, reach)| reach.0 >> bit & 1 == 1);
        let rows: Vec<usize> = reached.map(|(row, _)| row).collect();
        let free = colours.iter().position(|(_, is_taken)| rows.iter().all(|&row| !is_taken[row]));
        let chosen = free.unwrap_or(colours.len());
        if free.is_none() {
            colours.push((Colour::default(), vec![false; count + size]));
        }
        let (colour, is_taken) = &mut colours[chosen];
        colour.unknowns.push(unknown);
        for row in rows {
            is_taken[row] = true;
            match row.checked_sub(count) {
                None => colour.of_change.push((row, unknown)),
                Some(row) if row >= unknown => colour.of_hessian.push((row, unknown)),
                Some(_) => {}
            }
        }
    }
    colours.into_iter().map(|(colour, _)| colour).collect()
}
