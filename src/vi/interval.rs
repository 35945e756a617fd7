//! The bounds of one unknown.

/// Either end may be infinite.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub min: f64,
    pub max: f64,
}

impl Interval {
    pub const WHOLE: Self = Self { min: f64::NEG_INFINITY, max: f64::INFINITY };
    pub const NONNEGATIVE: Self = Self { min: 0.0, max: f64::INFINITY };

    pub fn clamp(self, x: f64) -> f64 {
        x.clamp(self.min, self.max)
    }

    pub fn contains(self, x: f64) -> bool {
        (self.min..=self.max).contains(&x)
    }

    pub fn ends_at(self, x: f64) -> bool {
        x == self.min || x == self.max
    }

    pub fn width(self) -> f64 {
        self.max - self.min
    }

    /// The largest size that it allows.
    pub fn reach(self) -> f64 {
        self.min.abs().max(self.max.abs())
    }
}

/// Projects `x` onto a box.
pub(super) fn clamp_all(bounds: &[Interval], x: &mut [f64]) {
    for (x, bounds) in x.iter_mut().zip(bounds) {
        *x = bounds.clamp(*x);
    }
}
