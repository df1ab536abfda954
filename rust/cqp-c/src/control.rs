//! `struct cqp_control_type`: the fields of [`Control::FIELDS`] in order, laid out by C's rules.
//!
//! Its size is fixed. A new field goes at the end of the table, and takes its room from the
//! reserve.

use std::ffi::CStr;
use std::ops::Range;

use cqp::{Control, Error, Field, Value};

use crate::handle::invalid;

const SIZE: usize = 4096;
/// The bytes of a string, with its NUL.
const TEXT: usize = 256;

#[repr(C, align(8))]
pub struct CControl([u8; SIZE]);

/// Each field with its value in `control`, which gives its type, and with its place in the struct.
fn layout(control: &Control) -> impl Iterator<Item = (&'static Field, Value, Range<usize>)> {
    Control::FIELDS.iter().scan(0, |end: &mut usize, field| {
        let value = field.get(control);
        let (size, align) = match value {
            Value::Bool(_) => (1, 1),
            Value::Integer(_) => (size_of::<i32>(), align_of::<i32>()),
            Value::Real(_) => (size_of::<f64>(), align_of::<f64>()),
            Value::Text(_) => (TEXT, 1),
        };
        let start = end.next_multiple_of(align);
        *end = start + size;
        Some((field, value, start..*end))
    })
}

fn leading<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|k| bytes[k])
}

impl CControl {
    pub unsafe fn read(pointer: *const Self) -> Result<Control, Error> {
        let given = unsafe { pointer.as_ref() }.ok_or_else(|| invalid("control is NULL"))?;
        let mut control = Control::default();
        for (field, kind, place) in layout(&Control::default()) {
            let bytes = &given.0[place];
            let value = match kind {
                Value::Bool(_) => Value::Bool(bytes[0] != 0),
                Value::Integer(_) => Value::Integer(i32::from_ne_bytes(leading(bytes)).into()),
                Value::Real(_) => Value::Real(f64::from_ne_bytes(leading(bytes))),
                Value::Text(_) => match CStr::from_bytes_until_nul(bytes).map(CStr::to_str) {
                    Ok(Ok(text)) => Value::Text(text.into()),
                    _ => {
                        return Err(invalid(format!(
                            "{} must be UTF-8 text that ends in a NUL",
                            field.name
                        )));
                    }
                },
            };
            field.set(&mut control, &value)?;
        }
        Ok(control)
    }

    /// Writes nothing after an error.
    pub unsafe fn write(pointer: *mut Self, control: &Control) -> Result<(), Error> {
        if pointer.is_null() {
            return Err(invalid("control is NULL"));
        }
        let mut whole = [0; SIZE];
        for (field, value, place) in layout(control) {
            let bytes = &mut whole[place];
            match value {
                Value::Bool(flag) => bytes[0] = flag.into(),
                Value::Integer(integer) => bytes.copy_from_slice(&(integer as i32).to_ne_bytes()),
                Value::Real(real) => bytes.copy_from_slice(&real.to_ne_bytes()),
                Value::Text(text) if text.len() < TEXT => {
                    bytes[..text.len()].copy_from_slice(text.as_bytes())
                }
                Value::Text(_) => {
                    return Err(invalid(format!(
                        "{} must be shorter than {TEXT} bytes",
                        field.name
                    )));
                }
            }
        }
        unsafe { pointer.write(Self(whole)) };
        Ok(())
    }
}
