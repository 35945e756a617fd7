//! The rules of the strategy. A test turns each off, and shows a case that then fails. A rule with no such case goes.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    /// On a fine mesh, start from a rough solution on a coarse one.
    CoarseSolve,
    /// Start a fit with its measured states pulled towards their data.
    FollowData,
    /// Solve the algebraic equations once, in place of trusting their guesses.
    AlgebraicGuess,
    /// Start from the user's guesses of the states, or from the data of a fit.
    StateGuess,
    /// Start from a simulation of the controls.
    Simulation,
    /// Believe a simulation only well before its first leap.
    Leap,
    /// Believe it only until disturbances have grown markedly.
    Instability,
    /// Take no sizes from a simulation that only drifts.
    Drift,
    /// Shrink the variables that have no guess, until a simulation can be believed.
    Shrink,
    /// Lengthen free durations, until the controls can reach the targets.
    Lengthen,
    /// Start the states inside their bounds.
    StatesInside,
    /// Try one more guess if a variable has gone very far, as it does along an asymptote.
    Asymptote,
    /// Try random changes to the guess.
    Detours,
    /// Go back to a simulation if the states have left their own controls far behind, as a negative count can.
    Astray,
    /// Lift the bounds of an angle that span a full turn, and take whole turns out afterwards.
    Unwind,
    /// Round kinks widely at first, and then ever more sharply.
    Continuation,
    /// Leave out a terminal equation that the others imply.
    ImpliedEquation,
    /// Follow a way down from a flat point, even if the probe that found it broke a constraint.
    InfeasibleDescent,
}

impl Rule {
    pub fn is_on(self) -> bool {
        #[cfg(test)]
        if tests::OFF.get() == Some(self) {
            return false;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::Rule;
    use crate::engine::Status;
    use crate::spec::{Answer, Spec};

    thread_local! {
        pub static OFF: Cell<Option<Rule>> = const { Cell::new(None) };
    }

    /// The `case` reaches its `optimum` within so many `iterations` with the rule, and not without it.
    #[track_caller]
    fn needs(rule: Rule, case: &str, changes: &[(&str, &str)], optimum: f64, iterations: usize) {
        let mut spec = Spec::load(format!("{}/tests/cases/{case}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
        for (key, value) in changes {
            spec.set(key, value).unwrap();
        }
        // With fewer there would be no room for a rough solve.
        spec.set("solver.max_iterations", &iterations.max(200).to_string()).unwrap();
        for off in [None, Some(rule)] {
            OFF.set(off);
            let Answer::Control(found) = spec.build().unwrap().solve().unwrap().answer else { unreachable!() };
            let (status, taken) = (found.run.status, found.run.iterations);
            let is_right =
                status == Status::Converged && taken <= iterations && (found.objective / optimum - 1.0).abs() < 1e-4;
            assert_eq!(
                is_right,
                off.is_none(),
                "without {off:?}: {status} at {} in {taken} iterations",
                found.objective
            );
        }
    }

    macro_rules! cases {
        ($($test:ident: $rule:ident, $case:literal $(with $key:literal = $value:literal)?, $optimum:expr, $iterations:literal;)*) => {
            $(#[test]
            fn $test() {
                needs(Rule::$rule, $case, &[$(($key, $value))?], $optimum, $iterations);
            })*

            /// This stops compiling if a rule has no case.
            const _: fn(Rule) = |rule| match rule {
                $(Rule::$rule => {})*
            };
        };
    }

    cases! {
        coarse_solve: CoarseSolve, "verdicts/chain-with-a-length-state" with "grid.steps" = "1000", 5.06848, 200;
        follow_data: FollowData, "rules/slow-oscillator", 2.12075e-8, 50;
        algebraic_guess: AlgebraicGuess, "rules/wild-algebraic-guess", 0.828448, 20;
        state_guess: StateGuess, "rules/measured-states", 8.33098, 100;
        simulation: Simulation, "verdicts/lee-ramirez-bioreactor", 5.567894, 100;
        leap: Leap, "trust/reactor", 0.2724996, 40;
        instability: Instability, "verdicts/magnetic-levitation", 0.671247, 30;
        drift: Drift, "rules/hovering", 0.01332653, 30;
        shrink: Shrink, "modelling/pinene" with "variables.k" = "{ size = 5, min = 0 }", 19.87217, 30;
        lengthen: Lengthen, "verdicts/least-time-1e5", 1e5, 40;
        states_inside: StatesInside, "modelling/time-to-climb", 320.73725, 80;
        asymptote: Asymptote, "rules/saturating-rate", 8.187997, 200;
        detours: Detours, "verdicts/mars-powered-descent", 1694.27176, 150;
        astray: Astray, "rules/epidemic", 0.2208776, 150;
        unwind: Unwind, "trust/angle-on-its-bound", 5549.67, 300;
        continuation: Continuation, "rules/kink-in-a-rate", 0.3419936, 100;
        implied_equation: ImpliedEquation, "verdicts/reorientation", 28.6304, 150;
        infeasible_descent: InfeasibleDescent, "rules/cubic-along-a-curve", -1.0, 100;
    }
}
