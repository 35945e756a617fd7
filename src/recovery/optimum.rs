//! One formulation handed to the engine, and its figures read back.

use super::Formulation;
use super::gap::Fit;
use super::lasso::{Goal, Lasso};
use crate::engine::sets::{L1, Level};
use crate::engine::{self, Answer, Halt, Settings, Status};
use crate::error::{Result, brief};
use crate::linalg::{Columns, dot, norm_l1, norm_max};

/// The solve's own figures, before they are put in the user's terms.
pub(super) struct Optimum {
    pub answer: Answer,
    pub objective: f64,
    pub gap: f64,
    pub misfit: f64,
    pub radius: f64,
    pub penalty: f64,
}

pub(super) fn optimise(
    mut lasso: Lasso<'_>,
    formulation: Formulation,
    start: &[f64],
    settings: &Settings,
) -> Result<Optimum> {
    match formulation {
        Formulation::Radius(radius) => lasso.set.level = Level::Radius(radius),
        Formulation::Penalty(penalty) => lasso.set.level = Level::Penalty(penalty),
        Formulation::Noise(noise) => {
            // Any point gives a lower bound on the radius, and a warm start gives a good one.
            let bound = lasso.measure(start).least_norm(noise);
            (lasso.goal, lasso.set.level) = (Goal::Noise(noise), Level::Radius(bound.max(0.0)));
        }
        Formulation::CrossValidated => unreachable!("a penalty has been chosen"),
    }
    let mut answer = engine::solve(&mut lasso, start, settings)?;
    let is_latest = answer.run.history.last().is_some_and(|last| last.residual == answer.run.residual);
    let (mut fit, level) = (if is_latest { lasso.fit } else { lasso.measure(&answer.point) }, lasso.set.level);
    if formulation == Formulation::Noise(0.0) && answer.run.status == Status::Converged {
        fit = without_dust(&mut lasso, &mut answer, settings.tolerance).unwrap_or(fit);
    }
    let (objective, gap) = match formulation {
        Formulation::Noise(noise) => (fit.norm, (fit.norm - lasso.radius().max(fit.least_norm(noise))).max(0.0)),
        _ => (fit.objective(level), fit.gap(level)),
    };
    if let (Some(Halt::Infeasible), Formulation::Noise(noise)) = (answer.halt, formulation) {
        let (noise, least) = (brief(noise), brief(fit.misfit.sqrt()));
        answer.run.message = format!(
            "no signal fits within noise = {noise}; the least residual is {least}, so raise `noise` above that"
        );
    }
    let penalty = if let Level::Penalty(penalty) = level { penalty } else { fit.top };
    Ok(Optimum { answer, objective, gap, misfit: fit.misfit, radius: fit.norm, penalty })
}

/// An exact fit leaves rounding errors as coefficients. They are dropped if the fit passes the test without them.
fn without_dust(lasso: &mut Lasso<'_>, answer: &mut Answer, tolerance: f64) -> Option<Fit> {
    let floor = 0.1 * tolerance * norm_max(&answer.point);
    let cleaned: Vec<f64> = answer.point.iter().map(|&x| if x.abs() < floor { 0.0 } else { x }).collect();
    let fit = (cleaned != answer.point).then(|| lasso.measure(&cleaned))?;
    let excess = Some((fit.misfit / lasso.data.energy).sqrt()).filter(|excess| *excess <= tolerance)?;
    (answer.point, answer.run.residual) = (cleaned, answer.run.residual.max(excess));
    answer.run.certify(answer.run.residual, tolerance);
    Some(fit)
}

/// Least squares on the support: its coefficients go free, and the others get a penalty that nothing overcomes.
pub(super) fn refit(
    operator: &mut dyn Columns,
    y: &[f64],
    set: L1,
    chosen: Optimum,
    settings: &Settings,
) -> Result<Optimum> {
    let x = &chosen.answer.point;
    let Settings { max_seconds, spent, .. } = *settings;
    let settings = Settings { max_seconds, spent, interrupt: settings.interrupt.clone(), ..Settings::default() };
    let weights = Some(x.iter().map(|&x| f64::from(x == 0.0)).collect());
    let lasso = Lasso::new(operator, y, L1 { weights, ..set });
    let prohibitive = 1e12 * lasso.data.top.max(dot(y, y) / norm_l1(x).max(1e-100));
    let mut refit = optimise(lasso, Formulation::Penalty(prohibitive), x, &settings)?;
    let (run, first) = (&mut refit.answer.run, chosen.answer.run);
    run.include(&first);
    if run.status == Status::Converged {
        (run.status, run.residual) = (first.status, run.residual.max(first.residual));
        run.message = format!("{}; the support was then refitted", first.message);
        run.method = first.method;
        run.warn_first(&first.doubts);
    }
    Ok(Optimum { radius: chosen.radius, penalty: chosen.penalty, ..refit })
}
