//! MATLAB's `.mat` files, which have three layouts: version 4, version 5 (which 6 and 7 use too), and HDF5.

mod hdf5;
mod reader;
mod variables;
mod version4;
mod version5;

use super::array::Array;
use super::binary::ByteOrder;
use super::names::split_name;
use crate::error::{Error, Result};
use reader::Reader;

/// From version 5 on, a header of this length ends in the version and a mark of the byte order.
const HEADER_BYTES: usize = 128;

enum Layout {
    Version4(ByteOrder),
    Version5(ByteOrder),
    Hdf5,
}

fn layout(bytes: &[u8]) -> Option<Layout> {
    match bytes.get(HEADER_BYTES - 4..HEADER_BYTES) {
        Some(b"\x00\x01IM") => Some(Layout::Version5(ByteOrder::Little)),
        Some(b"\x01\x00MI") => Some(Layout::Version5(ByteOrder::Big)),
        Some(b"\x00\x02IM" | b"\x02\x00MI") => Some(Layout::Hdf5),
        _ => version4::byte_order(bytes).map(Layout::Version4),
    }
}

pub(super) fn recognises(bytes: &[u8]) -> bool {
    layout(bytes).is_some()
}

pub(super) fn read(bytes: Vec<u8>, name: Option<&str>) -> Result<Array> {
    let (name, selection) = split_name(name);
    let array = match layout(&bytes).ok_or_else(|| Error::data("it is not a MATLAB file"))? {
        Layout::Version4(order) => version4::read(Reader { rest: &bytes, order }, name)?,
        Layout::Version5(order) => version5::read(&bytes::Bytes::from(bytes).slice(HEADER_BYTES..), order, name)?,
        Layout::Hdf5 => super::contained(|| hdf5::read(bytes, name))?,
    };
    array.pick(selection)
}
