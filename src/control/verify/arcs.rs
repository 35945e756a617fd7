//! The arcs of a bang-bang control, as the grid shows them.

/// A switch falls inside a step, or on rare occasions smears over two. A longer stay off the bounds is singular.
const LONGEST_TRANSIT: usize = 2;
/// A control is on a bound if it is within this share of its scale.
const ON_BOUND: f64 = 1e-5;

#[derive(Debug, PartialEq)]
pub(super) struct Arcs {
    /// The bound that the control starts on, and the other.
    pub first: f64,
    pub second: f64,
    /// The shares of the horizon at which it changes from one to the other.
    pub switches: Vec<f64>,
}

impl Arcs {
    /// `None` unless the control is bang-bang. Its `scale` is the answer's, since the width of its bounds may be any.
    pub fn of(time: &[f64], values: &[f64], min: f64, max: f64, scale: f64) -> Option<Self> {
        let near = ON_BOUND * scale.min(max - min);
        let bound_at = |step: usize| [min, max].into_iter().find(|bound| (values[step] - bound).abs() <= near);
        if !(max - min).is_finite() {
            return None;
        }
        let first = bound_at(0)?;
        let mut switches = Vec::new();
        let mut last_step = 0;
        let mut last_bound = first;
        for (step, bound) in (1..values.len()).filter_map(|step| Some((step, bound_at(step)?))) {
            let transit = &values[last_step + 1..step];
            let longest = if bound == last_bound { 0 } else { LONGEST_TRANSIT };
            if transit.len() > longest {
                return None;
            }
            if bound != last_bound {
                // The switch is put where the control keeps its mean over the transit.
                let lengths = time[last_step + 1..].array_windows().map(|[start, end]| end - start);
                let stays = transit.iter().zip(lengths).map(|(u, length)| length * (u - bound) / (last_bound - bound));
                switches.push((time[last_step + 1] + stays.sum::<f64>()) / time[values.len()]);
            }
            last_step = step;
            last_bound = bound;
        }
        let second = if first == min { max } else { min };
        (last_step + 1 == values.len()).then_some(Self { first, second, switches })
    }
}

#[cfg(test)]
mod tests {
    use super::Arcs;

    #[test]
    fn a_switch_inside_a_step_keeps_the_mean_and_a_small_control_is_on_no_bound() {
        let time = [0.0, 1.0, 2.0, 4.0, 8.0];
        let arcs = Arcs::of(&time, &[1.0, 1.0, 0.5, -1.0], -1.0, 1.0, 2.0);
        assert_eq!(arcs, Some(Arcs { first: 1.0, second: -1.0, switches: vec![3.5 / 8.0] }));
        assert_eq!(Arcs::of(&time, &[0.5; 4], 0.0, 1e6, 0.5), None);
        assert_eq!(Arcs::of(&time[..4], &[1.0, 0.5, 1.0], -1.0, 1.0, 2.0), None);
    }
}
