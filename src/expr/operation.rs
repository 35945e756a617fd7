//! The elementary operations, and what each means on numbers.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Unary {
    Neg,
    Abs,
    Sign,
    /// One above zero, and otherwise zero.
    Step,
    Floor,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
    Erf,
    Log1p,
    Expm1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Atan2,
    Min,
    Max,
    /// The floor of a/b. It is one operation, since a product with the reciprocal can miss a whole number.
    Quotient,
    /// a·b for the weight a of a branch b. A branch that is mostly not taken need not be finite.
    Gate,
    /// r = √(a² + b²) as a rounded |a| of width b, then its first and second derivatives in a.
    Round,
    RoundSlope,
    RoundBend,
}

/// The functions of one argument that an expression may name.
pub(super) const UNARY_NAMES: [(&str, Unary); 20] = [
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("asin", Unary::Asin),
    ("acos", Unary::Acos),
    ("atan", Unary::Atan),
    ("sinh", Unary::Sinh),
    ("cosh", Unary::Cosh),
    ("tanh", Unary::Tanh),
    ("asinh", Unary::Asinh),
    ("acosh", Unary::Acosh),
    ("atanh", Unary::Atanh),
    ("erf", Unary::Erf),
    ("log1p", Unary::Log1p),
    ("expm1", Unary::Expm1),
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("floor", Unary::Floor),
];

pub(super) const BINARY_NAMES: [(&str, Binary); 3] =
    [("atan2", Binary::Atan2), ("min", Binary::Min), ("max", Binary::Max)];

impl Unary {
    #[inline(always)]
    pub fn of(self, x: f64) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Abs => x.abs(),
            Self::Sign => f64::from(x > 0.0) - f64::from(x < 0.0),
            Self::Step if x.is_nan() => x,
            Self::Step => f64::from(x > 0.0),
            Self::Floor => x.floor(),
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Asinh => x.asinh(),
            Self::Acosh => x.acosh(),
            Self::Atanh => x.atanh(),
            Self::Erf => libm::erf(x),
            Self::Log1p => x.ln_1p(),
            Self::Expm1 => x.exp_m1(),
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn of(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Atan2 => a.atan2(b),
            // `f64::min` would hide a NaN, and with it a point outside the model's domain.
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Quotient => (a / b).floor(),
            Self::Gate if a < 0.5 && !b.is_finite() => 0.0,
            Self::Gate => a * b,
            Self::Round => (a * a + b * b).sqrt(),
            Self::RoundSlope => a / (a * a + b * b + f64::MIN_POSITIVE).sqrt(),
            Self::RoundBend => b * b / (a * a + b * b).sqrt().powi(3).max(f64::MIN_POSITIVE),
        }
    }
}
