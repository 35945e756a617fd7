//! What the figures of several kinds of result are made of.

use crate::report::figure::{Curve, Figure, Mark, Panel, Scale};

/// An axis or a legend has room for this many names.
pub(super) const MAX_NAMES: usize = 12;

/// What goes into one figure.
pub(super) struct Contents {
    pub name: &'static str,
    pub panels: Vec<Panel>,
    /// The number of panels that there was no room for.
    pub left_out: usize,
}

impl Contents {
    pub fn whole(name: &'static str, panels: Vec<Panel>) -> Self {
        Self { name, panels, left_out: 0 }
    }

    pub fn titled(self, problem: &str) -> Figure {
        let Self { name, panels, left_out } = self;
        let title = match left_out {
            0 => format!("{problem}: {name}"),
            _ => format!("{problem}: {name}, the first {} of {}", panels.len(), panels.len() + left_out),
        };
        Figure { name, title, panels }
    }
}

pub(super) fn upright(label: &str, x: f64) -> Curve {
    Curve::new(label, Mark::Guide, Some(1), [(x, f64::NEG_INFINITY), (x, f64::INFINITY)])
}

pub(super) fn indexed(values: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    values.iter().enumerate().map(|(k, &value)| (k as f64, value))
}

pub(super) fn stems(what: &str, values: &[f64], truth: Option<&[f64]>, names: &[String]) -> Panel {
    let is_named = (1..=MAX_NAMES).contains(&names.len());
    let spikes = |values: &[f64]| indexed(values).filter(|&(_, value)| is_named || value != 0.0).collect::<Vec<_>>();
    let mut curves = vec![Curve::new("", Mark::Line, None, [(0.0, 0.0), (values.len() as f64 - 1.0, 0.0)])];
    curves.push(Curve::new(if truth.is_some() { "recovered" } else { "" }, Mark::Stems, Some(0), spikes(values)));
    if let Some(truth) = truth {
        curves.push(Curve::new("true", Mark::Rings, Some(1), spikes(truth)));
    }
    let (x_scale, label) = if is_named { (Scale::Named(names.to_vec()), "") } else { (Scale::Counted, "index") };
    Panel { x_scale, ..Panel::new(label, what, curves) }
}
