//! The threshold behind projections onto ℓ1 balls and simplices, in expected linear time.
//!
//! L. Condat, Fast projection onto the simplex and the ℓ1 ball, Math. Program. 158 (2016), here with weights.

/// The θ with Σ mass·max(height − θ, 0) = `total`, over `items` of (height, mass).
///
/// The θ of any subset is a lower bound, so one pass discards most items, and a few more over the rest finish.
pub(crate) fn threshold(items: impl Iterator<Item = (f64, f64)>, total: f64, kept: &mut Vec<(f64, f64)>) -> f64 {
    kept.clear();
    let (mut theta, mut moment, mut weight) = (f64::NEG_INFINITY, -total, 0.0);
    for (height, mass) in items {
        if height > theta {
            kept.push((height, mass));
            (moment, weight) = (moment + mass * height, weight + mass);
            if (mass * height - total) * weight > moment * mass {
                (moment, weight) = (mass * height - total, mass);
            }
            theta = moment / weight;
        }
    }
    for pass in 0.. {
        let before = kept.len();
        kept.retain(|&(height, _)| height > theta);
        if kept.is_empty() || (pass > 0 && kept.len() == before) {
            break;
        }
        let (moment, weight) =
            kept.iter().fold((-total, 0.0), |sums, (height, mass)| (sums.0 + mass * height, sums.1 + mass));
        theta = moment / weight;
    }
    theta
}
