//! The figures that the papers print, with the settings that they state.

use super::examples::*;
use super::trial::Trial;
use crate::Result;

pub(super) struct Table {
    pub name: &'static str,
    pub title: &'static str,
    pub parameters: &'static str,
    pub run: fn(&mut Trial<'_>) -> Result<f64>,
    /// One if the data are not random.
    pub draws: u64,
    /// Whether the iterates leave the unit ball, where the paper's code seems to have inverted them.
    pub leaves_ball: bool,
    /// Baselines that the paper cites with no formula.
    pub absent: &'static str,
    pub columns: &'static [&'static str],
    /// Each label, which is usually a method, with the figures printed beside it.
    pub rows: &'static [(&'static str, &'static [f64])],
}

const XTL: &str = "step 0.4, safety 0.2, step_growth 1/(n+1)^5, inertia 0.3, inertia_budget 100/(n+1)^2, \
    anchor 1/(n+1), contraction 0.5, mix n/(2*n+1), corrector_scale 1.6, predictor_scale 0.7";
const TQ: &str = "step 2, backtrack 0.5, safety 0.6, relaxation 1.5, predictor_scale 0.8, inertia 0.4, \
    inertia_budget 100/(n+1)^2, anchor 1/(n+1), mix 0.5*n/(n+1), contraction 0.1";
const TQ_INTEGRAL: &str = "step 2, backtrack 0.5, safety 0.4, relaxation 1.5, predictor_scale 0.8, inertia 0.2, \
    inertia_budget 1/(n+1)^2, anchor 1/(n+1), mix 0.9*n/(n+1), contraction 0.1";
const TQ_CONTROL: &str = "step 1, backtrack 0.5, safety 0.4, relaxation 1.5, predictor_scale 0.8, inertia 0.01, \
    inertia_budget 1e-4/(n+1)^2, anchor 1e-4/(n+1), mix 0.9*(1 - 1e-4/(n+1)), contraction 0.1";
const UAM: &str = "step 0.6, safety 0.7, inertia 0.8, inertia_budget 1/(n+3)^3, anchor 1/(n+3), contraction 0.2, \
    mix (3*n+1)/(5*n+3), viscosity_scale 1, damping 1/3";
const TCY: &str = "step 0.1, safety 0.5, step_growth 1 + 1/(n+1)^1.1, corrector_scale 1.5, inertia 0.2, \
    inertia_budget 100/(n+1)^2, anchor 1/(n+1), contraction 0.1, mix 0.5";
const TCY_RADIAL: &str = "step 1, safety 0.4, step_growth 1 + 1/(n+1)^1.1, corrector_scale 1.5, inertia 0.3, \
    inertia_budget 100/(n+1)^2, anchor 1/(n+1), contraction 0.1, mix 0.5";
const TCY_CONTROL: &str = "step 0.4, safety 0.1, step_growth 1 + 5/(n+1)^1.1, corrector_scale 1.5, inertia 0.01, \
    inertia_budget 1e-4/(n+1)^2, anchor 1e-4/(n+1), contraction 0.1, mix 0.5";

const SCALES: &[&str] = &["φ = 0.7", "φ = 0.9", "φ = 1.0", "φ = 1.2", "φ = 1.4", "φ = 1.6"];

#[rustfmt::skip]
pub(super) static TABLES: [Table; 16] = [
    Table {
        name: "xtl-1", title: "‖x‖ after 200 iterations in the plane",
        parameters: XTL, run: plane, draws: 20, leaves_ball: false, absent: "",
        columns: &["5 rand", "10 rand", "20 rand", "50 rand"],
        rows: &[
            ("xtl-3.1", &[6.17e-72, 9.86e-81, 7.17e-75, 4.50e-79]),
            ("xtl-3.2", &[1.11e-60, 3.62e-73, 2.98e-71, 1.21e-74]),
            ("tzl-3.1", &[6.66e-27, 4.40e-27, 2.45e-27, 1.80e-26]),
            ("tzl-3.2", &[3.97e-27, 3.36e-27, 4.19e-27, 1.84e-26]),
            ("th-3.1", &[3.84e-17, 9.12e-18, 5.28e-17, 4.25e-17]),
            ("th-3.2", &[3.69e-17, 1.18e-17, 5.30e-17, 4.76e-17]),
        ],
    },
    Table {
        name: "xtl-2", title: "‖x‖ after 50 iterations in L²[0, 1], by the scale φ",
        parameters: XTL, run: integral_with_map, draws: 1, leaves_ball: false, absent: "",
        columns: SCALES,
        rows: &[
            ("xtl-3.1", &[1.21e-18, 6.27e-19, 9.22e-20, 3.47e-20, 4.66e-21, 1.46e-22]),
            ("xtl-3.2", &[3.41e-21, 1.66e-19, 9.22e-20, 6.38e-19, 1.10e-19, 7.41e-19]),
        ],
    },
    Table {
        name: "xtl-3", title: "‖x‖ after 50 iterations in L²[0, 1], by the start",
        parameters: XTL, run: integral_with_map, draws: 1, leaves_ball: true, absent: "",
        columns: &["10*exp(t)", "10*cos(t)", "10*log(t)", "10*t^2"],
        rows: &[
            ("xtl-3.1", &[1.23e-20, 3.03e-21, 3.65e-21, 1.24e-21]),
            ("xtl-3.2", &[8.11e-20, 3.72e-20, 5.00e-20, 1.10e-20]),
            ("tzl-3.1", &[1.75e-18, 2.75e-18, 2.25e-18, 2.39e-19]),
            ("tzl-3.2", &[8.27e-18, 2.82e-18, 3.04e-18, 2.19e-19]),
            ("th-3.1", &[1.18e-9, 5.24e-10, 1.26e-10, 9.14e-10]),
            ("th-3.2", &[1.90e-9, 1.36e-9, 2.30e-10, 1.05e-9]),
        ],
    },
    Table {
        name: "xtl-4", title: "iterations to ‖w − y‖ ≤ 1e-4 on control problems",
        parameters: XTL, run: xtl_control, draws: 20, leaves_ball: false, absent: "",
        columns: &["oscillator", "integrator"],
        rows: &[
            ("xtl-3.1", &[34.0, 650.0]),
            ("xtl-3.2", &[52.0, 998.0]),
            ("tzl-3.1", &[53.0, 1837.0]),
            ("tzl-3.2", &[53.0, 1854.0]),
            ("th-3.1", &[73.0, 2239.0]),
            ("th-3.2", &[73.0, 2248.0]),
        ],
    },
    Table {
        name: "xtl-5", title: "iterations on the double integrator, by the scale φ",
        parameters: XTL, run: xtl_control, draws: 20, leaves_ball: false, absent: "",
        columns: SCALES,
        rows: &[
            ("xtl-3.1", &[843.0, 668.0, 602.0, 497.0, 419.0, 360.0]),
            ("xtl-3.2", &[536.0, 588.0, 602.0, 620.0, 654.0, 701.0]),
        ],
    },
    Table {
        name: "xtl-6", title: "MSE after 1000 iterations of signal recovery",
        parameters: XTL, run: spikes, draws: 20, leaves_ball: false, absent: "",
        columns: &["k = 10", "k = 20", "k = 40", "k = 60"],
        rows: &[
            ("xtl-3.1", &[3.49e-7, 7.04e-7, 4.08e-6, 1.62e-5]),
            ("xtl-3.2", &[4.43e-7, 9.66e-7, 5.21e-6, 2.64e-5]),
            ("tzl-3.1", &[9.36e-3, 2.56e-2, 8.13e-2, 1.22e-1]),
        ],
    },
    Table {
        name: "tq-1", title: "‖x‖ after 200 iterations on a linear operator",
        parameters: TQ, run: linear, draws: 20, leaves_ball: false, absent: "",
        columns: &["m = 20", "m = 50", "m = 100", "m = 200"],
        rows: &[
            ("tq-3.1", &[1.96e-6, 7.46e-5, 2.80e-4, 5.11e-4]),
            ("tq-3.2", &[2.02e-8, 8.89e-6, 4.82e-5, 1.94e-4]),
            ("tq-3.3", &[6.60e-6, 9.92e-5, 3.58e-4, 5.93e-4]),
            ("tq-3.4", &[1.54e-7, 2.37e-5, 1.04e-4, 2.36e-4]),
            ("tg-3.1", &[4.23e-3, 1.62e-2, 3.57e-2, 4.97e-2]),
            ("tg-3.2", &[9.48e-4, 1.09e-2, 3.90e-2, 6.33e-2]),
            ("gtt-3.1", &[4.23e-3, 1.62e-2, 3.56e-2, 4.97e-2]),
            ("gtt-3.2", &[9.48e-4, 1.09e-2, 3.89e-2, 6.33e-2]),
        ],
    },
    Table {
        name: "tq-2", title: "‖x‖ after 20 iterations in L²[0, 1]",
        parameters: TQ_INTEGRAL, run: integral, draws: 1, leaves_ball: true, absent: "",
        columns: &["t^2", "exp(t)", "sin(2*t)", "log(t)"],
        rows: &[
            ("tq-3.1", &[3.39e-8, 2.97e-7, 7.80e-8, 5.57e-7]),
            ("tq-3.2", &[1.29e-8, 6.28e-8, 2.99e-8, 1.80e-7]),
            ("tq-3.3", &[1.56e-6, 6.06e-7, 2.52e-6, 6.96e-6]),
            ("tq-3.4", &[1.09e-6, 9.05e-7, 1.77e-6, 3.96e-6]),
            ("tg-3.1", &[3.32e-5, 9.60e-5, 5.59e-5, 1.20e-4]),
            ("tg-3.2", &[2.32e-5, 6.60e-5, 3.91e-5, 8.50e-5]),
            ("gtt-3.1", &[3.32e-5, 6.53e-5, 5.59e-5, 1.09e-4]),
            ("gtt-3.2", &[2.32e-5, 4.49e-5, 3.91e-5, 7.77e-5]),
        ],
    },
    Table {
        name: "tq-3", title: "‖w − y‖ in iteration 200 in ℓ²",
        parameters: TQ, run: sequences, draws: 20, leaves_ball: false, absent: "RTDLD, TSI, CDP",
        columns: &["m = 100", "m = 1000", "m = 10000", "m = 100000"],
        rows: &[
            ("tq-3.1", &[4.05e-58, 1.21e-57, 2.19e-57, 2.36e-57]),
            ("tq-3.2", &[4.90e-86, 5.65e-86, 4.38e-86, 2.23e-86]),
            ("tq-3.3", &[3.88e-54, 7.93e-54, 5.91e-54, 7.53e-54]),
            ("tq-3.4", &[1.11e-72, 1.87e-72, 2.33e-72, 1.76e-72]),
        ],
    },
    Table {
        name: "tq-4", title: "iterations to ‖x⁺ − x‖ ≤ 1e-3 on control problems",
        parameters: TQ_CONTROL, run: tq_control, draws: 20, leaves_ball: false, absent: "",
        columns: &["rocket", "integrator"],
        rows: &[
            ("tq-3.1", &[164.0, 99.0]),
            ("tq-3.2", &[144.0, 87.0]),
            ("tq-3.3", &[242.0, 206.0]),
            ("tq-3.4", &[237.0, 186.0]),
            ("tg-3.1", &[175.0, 110.0]),
            ("tg-3.2", &[158.0, 100.0]),
            ("gtt-3.1", &[266.0, 213.0]),
            ("gtt-3.2", &[254.0, 189.0]),
        ],
    },
    Table {
        name: "uam-1", title: "iterations to ‖x⁺ − x‖ ≤ 1e-2 on a linear operator",
        parameters: UAM, run: uam_linear, draws: 20, leaves_ball: false, absent: "",
        columns: &["m = 5", "m = 10", "m = 15", "m = 20"],
        rows: &[
            ("cdp", &[10.0, 11.0, 11.0, 11.0]),
            ("cwc", &[11.0, 11.0, 11.0, 11.0]),
            ("cpy-1", &[11.0, 11.0, 11.0, 12.0]),
            ("cpy-2", &[22.0, 22.0, 24.0, 25.0]),
            ("uam-3.1", &[6.0, 6.0, 6.0, 6.0]),
        ],
    },
    Table {
        name: "uam-2", title: "iterations to ‖x⁺ − x‖ ≤ 1e-2 in L²[0, 1]",
        parameters: UAM, run: uam_positive_part, draws: 1, leaves_ball: false, absent: "",
        columns: &["I", "II", "III", "IV"],
        rows: &[
            ("cdp", &[6.0, 6.0, 6.0, 9.0]),
            ("cwc", &[8.0, 8.0, 8.0, 11.0]),
            ("cpy-1", &[12.0, 12.0, 12.0, 17.0]),
            ("cpy-2", &[5.0, 5.0, 5.0, 8.0]),
            ("uam-3.1", &[4.0, 4.0, 4.0, 5.0]),
        ],
    },
    Table {
        name: "tcy-1", title: "‖x⁺ − x‖² in iteration 50 of Nash–Cournot, by the parameters",
        parameters: TCY, run: market, draws: 20, leaves_ball: false, absent: "",
        columns: &["tcy-3.1", "tcy-3.2", "tcy-3.3"],
        rows: &[
            ("k = 1.0, ξ = 1", &[1.91e-6, 6.01e-6, 6.99e-6]),
            ("k = 1.5, ξ = 1", &[9.36e-7, 3.06e-6, 3.64e-6]),
            ("k = 1.0, ξ = 1+1/(n+1)^1.1", &[3.75e-7, 1.39e-6, 1.67e-6]),
            ("k = 1.5, ξ = 1+1/(n+1)^1.1", &[2.03e-7, 7.75e-7, 9.44e-7]),
        ],
    },
    Table {
        name: "tcy-2", title: "‖x⁺ − x‖² in iteration 50 of Nash–Cournot, by the size",
        parameters: TCY, run: market, draws: 20, leaves_ball: false, absent: "YL, SSTT, TCRC",
        columns: &["m = 5", "m = 20", "m = 50", "m = 100"],
        rows: &[
            ("tcy-3.1", &[1.38e-8, 4.51e-8, 1.97e-7, 2.36e-7]),
            ("tcy-3.2", &[5.03e-8, 1.74e-7, 7.58e-7, 3.98e-6]),
            ("tcy-3.3", &[6.05e-8, 2.11e-7, 9.70e-7, 1.51e-6]),
        ],
    },
    Table {
        name: "tcy-3", title: "‖x‖ after 50 iterations in L²[0, 1]",
        parameters: TCY_RADIAL, run: radial, draws: 1, leaves_ball: true, absent: "THR, TLQ",
        columns: &["5*t^4", "5*exp(t)", "5*log(t)", "5*cos(t)"],
        rows: &[
            ("tcy-3.1", &[3.26e-19, 8.95e-18, 2.25e-19, 1.28e-17]),
            ("tcy-3.2", &[1.44e-19, 2.83e-19, 3.16e-18, 1.26e-18]),
            ("tcy-3.3", &[1.03e-18, 1.50e-18, 9.48e-19, 3.11e-20]),
        ],
    },
    Table {
        name: "tcy-4", title: "iterations to ‖x⁺ − x‖ ≤ 1e-4 on control problems",
        parameters: TCY_CONTROL, run: tcy_control, draws: 20, leaves_ball: false, absent: "",
        columns: &["rocket", "integrator"],
        rows: &[
            ("tcy-3.1", &[58.0, 46.0]),
            ("tcy-3.2", &[93.0, 92.0]),
            ("tcy-3.3", &[103.0, 102.0]),
        ],
    },
];
