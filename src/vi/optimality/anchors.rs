//! How firmly the problem's constants hold each component.
//!
//! At x = −y = 10¹² the equations x + y = 1 and x + y = 2 both hold to twelve digits of their terms. What gives them
//! away is that their constants are no larger than their errors. A component without a constant is held through the
//! unknowns that it shares with others. So its anchor is the weakest link on its strongest chain to a constant, where
//! a link is the share that one term has in a component.

/// The strengths of links are rounded down to powers of this.
const LEVEL: f64 = 0.01;
const LEVELS: i32 = 8;

/// The nodes are the components, then the unknowns, and last the constants.
pub(super) struct Anchors {
    parents: Vec<u32>,
    /// Zero if a component's constants are lost in rounding, and one if no chain leads to any.
    pub strengths: Vec<f64>,
}

/// One term of a component.
pub(super) enum Link {
    Unknown {
        component: usize,
        unknown: usize,
        share: f64,
    },
    Constant {
        component: usize,
        share: f64,
    },
    /// An unknown that rests on a bound is as good as a constant.
    Bound {
        unknown: usize,
    },
}

impl Anchors {
    pub fn new(size: usize) -> Self {
        Self { parents: vec![0; 2 * size + 1], strengths: vec![1.0; size] }
    }

    fn root(&mut self, mut node: usize) -> usize {
        while self.parents[node] as usize != node {
            self.parents[node] = self.parents[self.parents[node] as usize];
            node = self.parents[node] as usize;
        }
        node
    }

    /// Joins ever weaker `links` until the constants hold all the components that `matter`.
    pub fn find(&mut self, links: impl Fn(&mut dyn FnMut(Link)), matters: impl Fn(usize) -> bool) {
        let size = self.strengths.len();
        let constants = 2 * size;
        for (node, parent) in self.parents.iter_mut().enumerate() {
            *parent = node as u32;
        }
        self.strengths.fill(1.0);
        for least in (1..=LEVELS).map(|level| LEVEL.powi(level)).chain([0.0]) {
            links(&mut |link| {
                let (a, b) = match link {
                    Link::Unknown { component, unknown, share } if share > least => (component, size + unknown),
                    Link::Constant { component, share } if share > least => (component, constants),
                    Link::Bound { unknown } => (size + unknown, constants),
                    _ => return,
                };
                // The larger node stays the root, so that the constants' node always is one.
                let (a, b) = (self.root(a), self.root(b));
                self.parents[a.min(b)] = a.max(b) as u32;
            });
            let mut is_complete = true;
            for component in (0..size).filter(|&component| matters(component)) {
                if self.root(component) != constants {
                    is_complete = false;
                } else if self.strengths[component] == 1.0 {
                    self.strengths[component] = least;
                }
            }
            if is_complete {
                return;
            }
        }
    }
}
