//! The published methods, one row each.

use super::Corrector::{self, *};
use super::Inertia::{self, *};
use super::Outer::{self, *};
use super::Parameter::{self, CorrectorScale, PredictorScale};
use super::Point::{W, X, Z};
use super::StepRule::{self, *};
use super::ranges::*;

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub inertia: Inertia,
    pub step: StepRule,
    pub corrector: Corrector,
    pub outer: Outer,
}

#[derive(Clone, Copy)]
pub(super) struct Row {
    pub name: &'static str,
    pub rules: Rules,
    /// The step that the method scales by a parameter of its own, if either.
    pub scale: Option<Parameter>,
    /// The conditions of its theorem, beyond those that its rules imply.
    pub ranges: &'static [Range],
    /// What its theorem assumes of F, and of the map S.
    pub operator: &'static str,
    pub map: Option<&'static str>,
}

const fn row(name: &'static str, inertia: Inertia, step: StepRule, corrector: Corrector, outer: Outer) -> Row {
    Row {
        name,
        rules: Rules { inertia, step, corrector, outer },
        scale: None,
        ranges: &[],
        operator: MONOTONE,
        map: None,
    }
}

impl Row {
    const fn scaled(self, scale: Parameter) -> Self {
        Self { scale: Some(scale), ..self }
    }

    const fn within(self, ranges: &'static [Range]) -> Self {
        Self { ranges, ..self }
    }

    const fn on(self, operator: &'static str) -> Self {
        Self { operator, ..self }
    }

    const fn map(self, class: &'static str) -> Self {
        Self { map: Some(class), ..self }
    }

    pub fn takes_bifunction(&self) -> bool {
        self.name.starts_with("tcy-")
    }

    pub fn citation(&self) -> &'static str {
        SOURCES.iter().find(|(prefix, _)| self.name.starts_with(prefix)).map_or("", |source| source.1)
    }
}

const MONOTONE: &str = "F monotone and Lipschitz";
const PSEUDO: &str = "F pseudomonotone and Lipschitz";
const CONTINUOUS: &str = "F pseudomonotone and uniformly continuous";
const STRONG: &str = "F σ-strongly monotone and Lipschitz, with λ < 2σ/L²";
const BIFUNCTION: &str = "f pseudomonotone, convex in y, of Lipschitz type";
const STRONG_BIFUNCTION: &str = "f strongly pseudomonotone, convex in y, of Lipschitz type";
const DEMI: &str = "τ-demicontractive, with m < 1 − τ";
const QUASI: &str = "quasi-nonexpansive";
const NONEXPANSIVE: &str = "nonexpansive";

const TQ_HALF_SPACE: [Range; 4] = [RELAXATION_WIDE, PREDICTOR_RELAXED, PREDICTOR, MANN];
const TQ_CONTRACTION: [Range; 3] = [RELAXATION, PREDICTOR, MANN];

#[rustfmt::skip]
pub(super) static CATALOGUE: [Row; 38] = [
    row("xtl-3.1", Capped, Additive, HalfSpace, MappedViscosity(W)).scaled(CorrectorScale).within(&[CORRECTOR]).on(PSEUDO).map(DEMI),
    row("xtl-3.2", Capped, Additive, HalfSpace, MappedViscosity(W)).scaled(PredictorScale).within(&[PREDICTOR_FLOOR, PREDICTOR]).on(PSEUDO).map(DEMI),
    row("tq-3.1", Capped, Armijo, HalfSpaceBound, Mann(W)).scaled(PredictorScale).within(&TQ_HALF_SPACE).on(CONTINUOUS),
    row("tq-3.2", Capped, Armijo, HalfSpaceBound, Viscosity(Z)).scaled(PredictorScale).within(&TQ_HALF_SPACE).on(CONTINUOUS),
    row("tq-3.3", Capped, Armijo, ContractBound, Mann(W)).scaled(PredictorScale).within(&TQ_CONTRACTION).on(CONTINUOUS),
    row("tq-3.4", Capped, Armijo, ContractBound, Viscosity(Z)).scaled(PredictorScale).within(&TQ_CONTRACTION).on(CONTINUOUS),
    row("uam-3.1", Capped, Ratio, Forward, DampedViscosity).within(&[DAMPED]).on(PSEUDO).map(DEMI),
    row("uam-4.6", Capped, Ratio, Forward, MappedViscosity(W)).on(PSEUDO).map(DEMI),
    row("tcy-3.1", Capped, Multiplicative, HalfSpace, InnerViscosity).scaled(CorrectorScale).within(&[CORRECTOR]).on(BIFUNCTION).map(QUASI),
    row("tcy-3.2", Capped, Multiplicative, HalfSpace, MappedViscosity(X)).scaled(CorrectorScale).within(&[CORRECTOR]).on(BIFUNCTION).map(DEMI),
    row("tcy-3.3", Capped, Multiplicative, HalfSpace, MappedMann).scaled(CorrectorScale).within(&[CORRECTOR, MANN]).on(BIFUNCTION).map(DEMI),
    row("tcy-3.4", Given, Multiplicative, HalfSpace, Plain).scaled(CorrectorScale).within(&[CORRECTOR, INERTIA_SMALL]).on(STRONG_BIFUNCTION),
    row("ztc-3.1", Alternated, Additive, HalfSpace, Plain).within(&[ALTERNATED]).on(PSEUDO),
    row("ztc-3.2", Alternated, Armijo, HalfSpace, Plain).within(&[ALTERNATED]).on(CONTINUOUS),
    row("ztc-4.1", Alternated, Additive, HalfSpace, Relaxed).within(&[INERTIA_UNIT, RELAXATION_THIRD]).on(PSEUDO),
    row("ztc-4.2", Alternated, Armijo, HalfSpace, Relaxed).within(&[INERTIA_UNIT, RELAXATION_THIRD]).on(CONTINUOUS),

    row("projected-gradient", Absent, Fixed, Skipped, Plain).on(STRONG),
    row("extragradient", Absent, Fixed, Reproject, Plain),
    row("subgradient-extragradient", Absent, Fixed, HalfSpace, Plain),
    row("tseng", Absent, Fixed, Forward, Plain),
    row("projection-contraction", Absent, Fixed, ContractExact, Plain).within(&[RELAXATION]),
    row("msegm", Absent, Armijo, HalfSpaceExact, Plain).within(&[RELAXATION]),
    row("nt", Absent, Fixed, Reproject, Averaged).map(NONEXPANSIVE),
    row("cgr", Absent, Fixed, HalfSpace, Averaged).map(NONEXPANSIVE),
    row("ks", Absent, Fixed, HalfSpace, Halpern).map(QUASI),
    row("tzl-3.1", Capped, Ratio, HalfSpace, MappedViscosity(X)).map(DEMI),
    row("tzl-3.2", Capped, Ratio, Forward, MappedViscosity(X)).map(DEMI),
    row("th-3.1", Absent, Ratio, HalfSpace, MappedViscosity(X)).map(DEMI),
    row("th-3.2", Absent, Ratio, Forward, MappedViscosity(X)).map(DEMI),
    row("tg-3.1", Absent, Armijo, HalfSpaceBound, Mann(X)).within(&[RELAXATION, MANN]),
    row("tg-3.2", Absent, Armijo, HalfSpaceBound, Viscosity(X)).within(&[RELAXATION]),
    row("gtt-3.1", Absent, Armijo, ContractBound, Mann(X)).within(&[RELAXATION, MANN]),
    row("gtt-3.2", Absent, Armijo, ContractBound, Viscosity(X)).within(&[RELAXATION]),
    row("tq-tseng", Capped, Ratio, Forward, Viscosity(Z)).on(PSEUDO),
    row("cdp", Given, Fixed, Forward, MappedViscosity(X)).on(PSEUDO).map(NONEXPANSIVE),
    row("cwc", Absent, Ratio, HalfSpace, RelaxedHalpern).within(&[MIX_HALF]).map("τ-demicontractive"),
    row("cpy-1", Given, Armijo, HalfSpace, Memory(X)).map(QUASI),
    row("cpy-2", Given, Armijo, HalfSpace, Memory(W)).map(QUASI),
];

/// By the start of a method's name; the first match counts. The baselines are cited as the five papers cite them.
#[rustfmt::skip]
const SOURCES: [(&str, &str); 22] = [
    ("xtl", "Xu, Tan, Li, Two novel algorithms for solving variational inequality problems governed by fixed point problems and their applications"),
    ("tq-tseng", "Tan, Qin, arXiv:2007.11761"),
    ("tq", "Tan, Qin, Modified inertial projection and contraction algorithms for solving variational inequality problems with non-Lipschitz continuous operators"),
    ("uam", "Uzor, Alakoya, Mewomo, Open Math. 20 (2022) 234–257"),
    ("tcy", "Tan, Cho, Yao, Accelerated inertial subgradient extragradient algorithms with non-monotonic step sizes for equilibrium problems and fixed point problems"),
    ("ztc", "Zhou, Tan, Cho, Alternated inertial subgradient extragradient methods for solving variational inequalities"),
    ("projected-gradient", "equation (7) of Uzor, Alakoya, Mewomo, Open Math. 20 (2022)"),
    ("extragradient", "Korpelevich, Ekon. Mat. Metody 12 (1976)"),
    ("subgradient", "Censor, Gibali, Reich, J. Optim. Theory Appl. 148 (2011)"),
    ("tseng", "Tseng, SIAM J. Control Optim. 38 (2000)"),
    ("projection", "He, Appl. Math. Optim. 35 (1997)"),
    ("msegm", "Dong, Jiang, Gibali, Numer. Algorithms 79 (2018)"),
    ("nt", "Nadezhkina, Takahashi, J. Optim. Theory Appl. 128 (2006)"),
    ("cgr", "Censor, Gibali, Reich, J. Optim. Theory Appl. 148 (2011)"),
    ("ks", "Kraikaew, Saejung, J. Optim. Theory Appl. 163 (2014)"),
    ("tzl", "Tan, Zhou, Li, J. Appl. Math. Comput. 68 (2022)"),
    ("th", "Thong, Hieu, Numer. Algorithms 82 (2019)"),
    ("tg", "Thong, Gibali, Jpn. J. Ind. Appl. Math. 36 (2019)"),
    ("gtt", "Gibali, Thong, Tuan, Anal. Math. Phys. 9 (2019)"),
    ("cdp", "Cai, Dong, Peng, Optim. Lett. 15 (2021)"),
    ("cwc", "Chen, Wang, Chen, J. Sci. Comput. 85 (2020)"),
    ("cpy", "Ceng, Petruşel, Yao, Mathematics 7 (2019)"),
];
