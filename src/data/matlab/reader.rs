//! A cursor over the bytes of a file of version 4 or 5.

use crate::data::binary::{ByteOrder, Class, NumberType, damaged};
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub rest: &'a [u8],
    pub order: ByteOrder,
}

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(|| damaged("a variable runs past the end"))
    }

    /// An integer of four bytes.
    pub fn word(&mut self) -> Result<usize> {
        let bytes = self.take(4)?;
        Ok(self.order.unsigned(bytes) as usize)
    }

    pub fn number_type(&self, class: Class, bytes: usize) -> Result<NumberType> {
        NumberType::new(class, bytes, self.order).ok_or_else(|| damaged("an unknown type of number"))
    }
}
