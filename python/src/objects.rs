//! What serialises as JSON, as Python's objects instead. A list of numbers goes straight into an array, where one that
//! is not finite is NaN. On its own such a number is `None`, as `null` would be.

use pyo3::IntoPyObjectExt;
use pyo3::buffer::{Element, PyBuffer};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList};
use serde::ser::{self, Impossible, Serialize, Serializer};

type Object<'py> = Bound<'py, PyAny>;

pub fn to_numpy<T: Element>(py: Python<'_>, count: usize, values: impl Iterator<Item = T>) -> PyResult<Object<'_>> {
    static EMPTY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let kind = if T::is_compatible_format(c"d") { "float64" } else { "int64" };
    let array = EMPTY.import(py, "numpy", "empty")?.call1((count, kind))?;
    if count > 0 {
        let buffer = PyBuffer::<T>::get(&array)?;
        let cells = buffer.as_mut_slice(py).expect("a new array is contiguous and can be written");
        cells.iter().zip(values).for_each(|(cell, value)| cell.set(value));
    }
    Ok(array)
}

/// Which keys of the outermost table are converted.
#[derive(Clone, Copy)]
pub enum Wanted<'k> {
    All,
    Key(&'k str),
    /// Each key, with `None` for its value.
    Names,
}

pub fn to_python<'py>(py: Python<'py>, value: &impl Serialize, wanted: Wanted<'_>) -> PyResult<Object<'py>> {
    value.serialize(Converter { py, wanted, makes_arrays: true }).map_err(|Fault(cause)| cause)?.into_object(py)
}

#[derive(Debug)]
struct Fault(PyErr);

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Fault {}

impl ser::Error for Fault {
    fn custom<T: std::fmt::Display>(message: T) -> Self {
        Self(crate::Error::new_err(message.to_string()))
    }
}

impl From<PyErr> for Fault {
    fn from(cause: PyErr) -> Self {
        Self(cause)
    }
}

/// A number becomes an object only once it is known not to be in an array.
enum Item<'py> {
    Whole(i64),
    /// NaN is `null`.
    Real(f64),
    Text(String),
    Other(Object<'py>),
}

impl<'py> Item<'py> {
    fn into_object(self, py: Python<'py>) -> PyResult<Object<'py>> {
        match self {
            Self::Whole(value) => value.into_bound_py_any(py),
            Self::Real(value) => (!value.is_nan()).then_some(value).into_bound_py_any(py),
            Self::Text(text) => text.into_bound_py_any(py),
            Self::Other(object) => Ok(object),
        }
    }

    fn real(&self) -> Option<f64> {
        match *self {
            Self::Whole(value) => Some(value as f64),
            Self::Real(value) => Some(value),
            _ => None,
        }
    }

    fn whole(&self) -> Option<i64> {
        if let Self::Whole(value) = *self { Some(value) } else { None }
    }
}

#[derive(Clone, Copy)]
struct Converter<'py, 'k> {
    py: Python<'py>,
    wanted: Wanted<'k>,
    makes_arrays: bool,
}

type Converted<'py> = Result<Item<'py>, Fault>;

macro_rules! convert {
    ($($method:ident($($argument:tt: $type:ty),*) => $item:expr;)*) => {$(
        fn $method(self, $($argument: $type),*) -> Converted<'py> {
            Ok($item)
        }
    )*};
}

impl<'py, 'k> Serializer for Converter<'py, 'k> {
    type Ok = Item<'py>;
    type Error = Fault;
    type SerializeSeq = List<'py, 'k>;
    type SerializeTuple = List<'py, 'k>;
    type SerializeMap = Table<'py, 'k>;
    type SerializeStruct = Table<'py, 'k>;
    type SerializeTupleStruct = Impossible<Item<'py>, Fault>;
    type SerializeTupleVariant = Impossible<Item<'py>, Fault>;
    type SerializeStructVariant = Impossible<Item<'py>, Fault>;

    convert! {
        serialize_i8(value: i8) => Item::Whole(value.into());
        serialize_i16(value: i16) => Item::Whole(value.into());
        serialize_i32(value: i32) => Item::Whole(value.into());
        serialize_i64(value: i64) => Item::Whole(value);
        serialize_u8(value: u8) => Item::Whole(value.into());
        serialize_u16(value: u16) => Item::Whole(value.into());
        serialize_u32(value: u32) => Item::Whole(value.into());
        serialize_f32(value: f32) => Item::Real(if value.is_finite() { value.into() } else { f64::NAN });
        serialize_f64(value: f64) => Item::Real(if value.is_finite() { value } else { f64::NAN });
        serialize_char(value: char) => Item::Text(value.into());
        serialize_str(value: &str) => Item::Text(value.into());
        serialize_none() => Item::Real(f64::NAN);
        serialize_unit() => Item::Real(f64::NAN);
        serialize_unit_struct(_: &'static str) => Item::Real(f64::NAN);
        serialize_unit_variant(_: &'static str, _: u32, name: &'static str) => Item::Text(name.into());
    }

    fn serialize_bool(self, value: bool) -> Converted<'py> {
        Ok(Item::Other(value.into_bound_py_any(self.py)?))
    }

    fn serialize_u64(self, value: u64) -> Converted<'py> {
        value.try_into().map(Item::Whole).or_else(|_| Ok(Item::Other(value.into_bound_py_any(self.py)?)))
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Converted<'py> {
        self.collect_seq(bytes)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Converted<'py> {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Converted<'py> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        name: &'static str,
        value: &T,
    ) -> Converted<'py> {
        self.collect_map([(name, value)])
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<List<'py, 'k>, Fault> {
        Ok(List { converter: self, items: Vec::new() })
    }

    fn serialize_tuple(self, _: usize) -> Result<List<'py, 'k>, Fault> {
        self.serialize_seq(None)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Table<'py, 'k>, Fault> {
        Ok(Table { converter: self, dict: PyDict::new(self.py), key: String::new() })
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Table<'py, 'k>, Fault> {
        self.serialize_map(None)
    }

    fn serialize_tuple_struct(self, name: &'static str, _: usize) -> Result<Self::SerializeTupleStruct, Fault> {
        Err(ser::Error::custom(format!("a result holds no {name}")))
    }

    fn serialize_tuple_variant(
        self,
        name: &'static str,
        _: u32,
        _: &'static str,
        count: usize,
    ) -> Result<Self::SerializeTupleVariant, Fault> {
        self.serialize_tuple_struct(name, count)
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        _: u32,
        _: &'static str,
        count: usize,
    ) -> Result<Self::SerializeStructVariant, Fault> {
        self.serialize_tuple_struct(name, count)
    }

    /// A slice comes this way. Its entries are of one type, so if the first is a number, they need no list in between.
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, entries: I) -> Converted<'py> {
        let mut entries = entries.into_iter().peekable();
        let (count, limit) = entries.size_hint();
        let first =
            entries.peek().filter(|_| self.makes_arrays && limit == Some(count)).map(|first| first.serialize(self));
        let items = |entries: std::iter::Peekable<I::IntoIter>| entries.map(move |entry| entry.serialize(self));
        match first.transpose()? {
            Some(Item::Real(_)) => {
                let values = items(entries).map(|item| item.ok().and_then(|item| item.real()).unwrap_or(f64::NAN));
                Ok(Item::Other(to_numpy(self.py, count, values)?))
            }
            _ => ser::SerializeSeq::end(List { converter: self, items: items(entries).collect::<Result<_, _>>()? }),
        }
    }
}

struct List<'py, 'k> {
    converter: Converter<'py, 'k>,
    items: Vec<Item<'py>>,
}

impl<'py> ser::SerializeSeq for List<'py, '_> {
    type Ok = Item<'py>;
    type Error = Fault;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
        value.serialize(self.converter).map(|item| self.items.push(item))
    }

    /// Arrays of one shape become a matrix.
    fn end(self) -> Converted<'py> {
        let Self { converter: Converter { py, makes_arrays, .. }, items } = self;
        if makes_arrays && items.iter().all(|item| item.whole().is_some()) {
            return Ok(Item::Other(to_numpy(py, items.len(), items.iter().filter_map(Item::whole))?));
        }
        if makes_arrays && items.iter().all(|item| item.real().is_some()) {
            return Ok(Item::Other(to_numpy(py, items.len(), items.iter().filter_map(Item::real))?));
        }
        let objects = items.into_iter().map(|item| item.into_object(py)).collect::<PyResult<Vec<_>>>()?;
        let shape = |object: &Object<'py>| object.getattr("shape").and_then(|shape| shape.extract::<Vec<usize>>()).ok();
        let first = objects.first().and_then(shape);
        let is_matrix = first.is_some() && objects.iter().all(|object| shape(object) == first);
        let list = PyList::new(py, objects)?.into_any();
        Ok(Item::Other(if is_matrix { py.import("numpy")?.call_method1("array", (list,))? } else { list }))
    }
}

impl<'py> ser::SerializeTuple for List<'py, '_> {
    type Ok = Item<'py>;
    type Error = Fault;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
        ser::SerializeSeq::serialize_element(self, value)
    }

    fn end(self) -> Converted<'py> {
        ser::SerializeSeq::end(self)
    }
}

struct Table<'py, 'k> {
    converter: Converter<'py, 'k>,
    dict: Bound<'py, PyDict>,
    key: String,
}

impl<'py> ser::SerializeMap for Table<'py, '_> {
    type Ok = Item<'py>;
    type Error = Fault;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Fault> {
        self.key = match key.serialize(self.converter)? {
            Item::Text(text) => text,
            other => other.into_object(self.converter.py)?.to_string(),
        };
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
        let Converter { py, wanted, makes_arrays } = self.converter;
        // These two stay as they were written.
        let is_plain = matches!(wanted, Wanted::Key("spec" | "warnings"));
        let item = match wanted {
            Wanted::Key(key) if key != self.key => return Ok(()),
            Wanted::Names => Item::Real(f64::NAN),
            _ => value.serialize(Converter { py, wanted: Wanted::All, makes_arrays: makes_arrays && !is_plain })?,
        };
        Ok(self.dict.set_item(&self.key, item.into_object(py)?)?)
    }

    fn end(self) -> Converted<'py> {
        Ok(Item::Other(self.dict.into_any()))
    }
}

impl<'py> ser::SerializeStruct for Table<'py, '_> {
    type Ok = Item<'py>;
    type Error = Fault;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<(), Fault> {
        ser::SerializeMap::serialize_entry(self, key, value)
    }

    fn end(self) -> Converted<'py> {
        ser::SerializeMap::end(self)
    }
}
