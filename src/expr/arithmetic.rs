//! Operators and functions on [`Expr`], so that a model in Rust reads like its formulas.

use std::ops;

use super::Expr;
use super::operation::{Binary, Unary};

macro_rules! operators {
    ($($trait:ident $method:ident),*) => {$(
        impl ops::$trait for Expr<'_> {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                self.binary(Binary::$trait, other)
            }
        }

        impl ops::$trait<f64> for Expr<'_> {
            type Output = Self;
            fn $method(self, other: f64) -> Self {
                self.binary(Binary::$trait, self.graph.constant(other))
            }
        }

        impl<'g> ops::$trait<Expr<'g>> for f64 {
            type Output = Expr<'g>;
            fn $method(self, other: Expr<'g>) -> Expr<'g> {
                other.graph.constant(self).binary(Binary::$trait, other)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl ops::Neg for Expr<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        self.unary(Unary::Neg)
    }
}

macro_rules! functions {
    ($($method:ident $op:ident),*) => {$(
        #[doc = concat!("As [`f64::", stringify!($method), "`].")]
        pub fn $method(self) -> Self {
            self.unary(Unary::$op)
        }
    )*};
}

impl Expr<'_> {
    functions!(abs Abs, sqrt Sqrt, exp Exp, ln Log, sin Sin, cos Cos, tan Tan, asin Asin, acos Acos, atan Atan);
    functions!(sinh Sinh, cosh Cosh, tanh Tanh, asinh Asinh, acosh Acosh, atanh Atanh, floor Floor);

    /// The error function.
    pub fn erf(self) -> Self {
        self.unary(Unary::Erf)
    }

    /// As [`f64::hypot`].
    pub fn hypot(self, other: Self) -> Self {
        (self * self + other * other).sqrt()
    }

    /// This value to a constant power.
    pub fn powf(self, exponent: f64) -> Self {
        self.pow(self.graph.constant(exponent))
    }

    /// This value to a symbolic power.
    pub fn pow(self, exponent: Self) -> Self {
        self.binary(Binary::Pow, exponent)
    }

    /// One above zero, minus one below it, and zero at zero.
    pub fn sign(self) -> Self {
        self.unary(Unary::Step) - (-self).unary(Unary::Step)
    }

    /// What is left after taking away a whole multiple of `divisor`. It has the divisor's sign.
    pub fn modulo(self, divisor: Self) -> Self {
        self - divisor * self.quotient(divisor)
    }

    /// The floor of this over `divisor`.
    pub(crate) fn quotient(self, divisor: Self) -> Self {
        self.binary(Binary::Quotient, divisor)
    }

    /// `above` where this value is above zero, and `otherwise` elsewhere. The branch that is not taken need not be finite.
    pub fn if_positive(self, above: Self, otherwise: Self) -> Self {
        let zero = self.graph.constant(0.0);
        self.joined(zero, above, otherwise).unwrap_or_else(|| self.unary(Unary::Step).choose(above, otherwise))
    }

    /// One above zero, and zero elsewhere.
    pub(crate) fn is_positive(self) -> Self {
        self.unary(Unary::Step)
    }

    /// `yes` where this truth is one, and `no` where it is zero.
    pub(crate) fn choose(self, yes: Self, no: Self) -> Self {
        self.gate(yes) + (1.0 - self).gate(no)
    }

    /// As [`f64::atan2`].
    pub fn atan2(self, x: Self) -> Self {
        self.binary(Binary::Atan2, x)
    }

    /// The smaller of two values.
    pub fn min(self, other: Self) -> Self {
        self.binary(Binary::Min, other)
    }

    /// The larger of two values.
    pub fn max(self, other: Self) -> Self {
        self.binary(Binary::Max, other)
    }
}
