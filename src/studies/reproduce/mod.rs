//! Tables.
pub(crate) fn run(_: Option<&str>, _: &indicatif::ProgressBar) -> crate::Result<String> {
    todo!()
}
