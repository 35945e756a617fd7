//! The threshold behind projections onto ℓ1 balls and simplices, in expected linear time.
//!
//! L. Condat, Fast projection onto the simplex and the ℓ1 ball, Math. Program. 158 (2016), here with weights.

#[derive(Clone, Copy)]
pub(crate) struct Item {
    pub height: f64,
    pub mass: f64,
}

/// The θ with Σ mass·max(height − θ, 0) = `total`. `kept` is a workspace.
///
/// The θ of any subset is a lower bound, so one pass discards most items, and a few more over the rest finish.
pub(crate) fn threshold(items: impl Iterator<Item = Item>, total: f64, kept: &mut Vec<Item>) -> f64 {
    kept.clear();
    let mut theta = f64::NEG_INFINITY;
    let mut moment = -total;
    let mut weight = 0.0;
    for item @ Item { height, mass } in items {
        if height > theta {
            kept.push(item);
            moment += mass * height;
            weight += mass;
            // This item alone may give a better bound than the subset so far.
            if (mass * height - total) * weight > moment * mass {
                moment = mass * height - total;
                weight = mass;
            }
            theta = moment / weight;
        }
    }
    for pass in 0.. {
        let before = kept.len();
        kept.retain(|item| item.height > theta);
        if kept.is_empty() || (pass > 0 && kept.len() == before) {
            break;
        }
        moment = -total;
        weight = 0.0;
        for Item { height, mass } in kept.iter() {
            moment += mass * height;
            weight += mass;
        }
        theta = moment / weight;
    }
    theta
}
