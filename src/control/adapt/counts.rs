//! The search for the least number of steps that reaches an accuracy.

/// At most this many numbers of steps are tried.
const MAX_COUNTS: usize = 14;
/// The search ends when it could save less than this share of the steps.
const WORTH_A_COUNT: f64 = 0.1;
/// A new number of steps leaves this margin, since the error falls only roughly with its order.
pub(super) const MARGIN: f64 = 1.2;
/// It is within these factors of the last.
const MIN_FACTOR: f64 = 0.25;
const MAX_FACTOR: f64 = 8.0;

/// What the numbers of steps that were tried have shown.
pub(super) struct Counts {
    /// The power of the step with which the error falls. Holding a control limits it to two.
    order: f64,
    tried: usize,
    /// The most steps that have failed, and the fewest that have not.
    too_few: usize,
    enough: Option<usize>,
    /// The most steps so far, and the objective that they predict for steps of no length.
    finest: usize,
    limit: f64,
}

impl Counts {
    pub fn new(order_of_scheme: f64) -> Self {
        Self { order: order_of_scheme.min(2.0), tried: 0, too_few: 0, enough: None, finest: 0, limit: f64::NAN }
    }

    /// How far an `objective` is from its limit, which Richardson's rule gives from the optimum on `halved` steps.
    /// A coarse mesh may miss a feature altogether, so the finest mesh's limit counts too.
    pub fn holding_error(&mut self, steps: usize, objective: f64, halved: f64) -> f64 {
        let own = halved + (halved - objective) / (self.order.exp2() - 1.0);
        if steps > self.finest {
            self.finest = steps;
            self.limit = own;
        }
        (own - objective).abs().max((self.limit - objective).abs())
    }

    /// Notes that some `steps` had `excess` times the error that is allowed, and returns the number to try next.
    pub fn after(&mut self, steps: usize, excess: f64) -> usize {
        self.tried += 1;
        if excess <= 1.0 {
            self.enough = Some(steps);
        } else {
            self.too_few = steps;
        }
        let factor = if excess.is_finite() { (MARGIN * excess).powf(1.0 / self.order) } else { 2.0 };
        let next = (steps as f64 * factor.clamp(MIN_FACTOR, MAX_FACTOR)).ceil() as usize;
        match self.enough {
            Some(enough) if (excess > 1.0 && next >= enough) || next <= self.too_few => (self.too_few * enough).isqrt(),
            _ => next,
        }
    }

    /// A failure gets one try with more steps.
    pub fn is_worth_trying(&self, steps: usize, has_converged: bool) -> bool {
        let has_promise = match self.enough {
            Some(enough) => (steps as f64) < (1.0 - WORTH_A_COUNT) * enough as f64,
            None => has_converged || self.tried == 1,
        };
        has_promise && steps > self.too_few && self.tried < MAX_COUNTS
    }
}
