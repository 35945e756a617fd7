//! The JSON Schema of a spec.

use serde_json::{Value, json};

use super::Kind;
use super::control::ControlSpec;
use super::inequality::InequalitySpec;
use super::recovery::RecoverySpec;

pub(crate) fn schema() -> Value {
    let mut generator = schemars::generate::SchemaSettings::draft07().into_generator();
    let case = |kinds: &[Kind], table| json!({ "if": { "properties": { "kind": { "enum": kinds } } }, "then": table });
    let cases = [
        case(&[Kind::Control], generator.subschema_for::<ControlSpec>()),
        case(&[Kind::Recovery], generator.subschema_for::<RecoverySpec>()),
        case(&[Kind::Vi, Kind::Equilibrium], generator.subschema_for::<InequalitySpec>()),
    ];
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "extragrad spec",
        "required": ["kind"],
        "properties": { "kind": { "enum": Kind::ALL } },
        "allOf": cases,
        "definitions": generator.take_definitions(true),
    })
}
