//! The keys that all kinds of spec share.

/// Declares the top-level table of one kind of spec. serde cannot both flatten shared keys and refuse unknown ones.
macro_rules! spec_table {
    ($(#[$doc:meta])* $name:ident { $($fields:tt)* }) => {
        $(#[$doc])*
        #[derive(serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        #[expect(dead_code, reason = "the shared keys are read from the tree")]
        pub(in crate::spec) struct $name {
            #[serde(rename = "$schema")]
            schema: Option<String>,
            /// The version of the format; 1 if absent.
            format: Option<u64>,
            kind: crate::spec::Kind,
            name: Option<String>,
            /// Constants, each of which may use the earlier ones.
            #[serde(default)]
            pub parameters: indexmap::IndexMap<String, crate::spec::values::Parameter>,
            #[serde(default)]
            pub solver: crate::spec::solver::Solver,
            $($fields)*
        }
    };
}
pub(super) use spec_table;
