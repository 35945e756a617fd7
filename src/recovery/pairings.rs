//! The options that do not go together, or with the data. Each is refused by name before any work.

use super::{Basis, Extent, Formulation, Model, Penalties};
use crate::error::{Error, Result};

/// `extent` is that of the signal, or of the measurements, which may be complex even if the signal is real.
pub(super) fn check_intercept(model: &Model, extent: Extent) -> Result<()> {
    if model.intercept && extent.is_complex() {
        return Err(Error::invalid("`intercept` does not go with complex data").at(&["model", "intercept"]));
    }
    Ok(())
}

/// What the measurements are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Measured {
    /// Samples of the signal itself.
    Directly,
    ThroughOperator,
}

pub(super) fn check(model: &Model, extent: Extent, measured: Measured) -> Result<()> {
    let is_sampled = measured == Measured::Directly;
    let refuse = |key: &str, fault: String| Err(Error::invalid(fault).at(&["model", key]));
    if model.ridge > 0.0 && matches!(model.formulation, Formulation::Noise(_)) {
        return refuse("ridge", "`ridge` does not go with `noise`; give a `penalty` or a `radius`".into());
    }
    if model.nonnegative && (extent.is_complex() || model.basis == Some(Basis::Fourier)) {
        return refuse("nonnegative", "`nonnegative` does not go with complex coefficients".into());
    }
    check_intercept(model, extent)?;
    if model.window.is_some() && model.basis.map_or(!is_sampled, |basis| basis != Basis::Gabor) {
        return refuse("window", "`window` is for the basis `gabor`".into());
    }
    let Some(basis) = model.basis.filter(|basis| !basis.is_orthonormal()) else { return Ok(()) };
    if let Some(key) = model.option_on_coefficients().or((model.intercept && !is_sampled).then_some("intercept")) {
        return refuse(key, format!("`{key}` needs an orthonormal basis or none, and does not go with `{basis}`"));
    }
    if model.has_intercept_and_ridge() {
        return refuse("intercept", format!("under `{basis}` an `intercept` does not go with a `ridge`"));
    }
    let level = match (model.formulation, &model.path) {
        (Formulation::Penalty(0.0), _) => Some("penalty"),
        (Formulation::Radius(0.0), _) => Some("radius"),
        (_, Some(Penalties::List(list))) if list.contains(&0.0) => Some("path"),
        _ => None,
    };
    if let Some(key) = level {
        return refuse(
            key,
            format!("under `{basis}` the `{key}` must be above zero; `noise = 0` asks for an exact fit"),
        );
    }
    let fault = match basis.order() {
        _ if extent.is_image() && basis != Basis::Tv => "is for a series, and not for an image",
        None if extent.is_complex() => "is for a real signal",
        Some(order) if !extent.is_image() && extent.columns <= order => "needs more samples than this signal has",
        _ => return Ok(()),
    };
    refuse("basis", format!("the basis `{basis}` {fault}"))
}
