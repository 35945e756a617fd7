//! The C interface, which `extragrad.h` describes. It checks pointers and catches panics, and computes nothing.
//!
//! Every function is safe to call with NULL, or with pointers that are valid for what the header says.

#![allow(clippy::missing_safety_doc, reason = "the contract above holds for them all")]

use std::ffi::{CStr, CString, c_char, c_int};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{ptr, slice};

use extragrad::control::Controller;
use extragrad::spec::{Inputs, Spec};

const OK: c_int = 0;
const FAILED: c_int = 1;
const ERROR: c_int = -1;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

pub struct Handle {
    controller: Controller,
    states: Vec<CString>,
    controls: Vec<CString>,
    status: [u8; 32],
    error: CString,
    /// A panic may have left it half changed.
    is_broken: bool,
}

fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

unsafe fn text<'a>(pointer: *const c_char) -> Outcome<&'a str> {
    if pointer.is_null() {
        return Err("a name is NULL".into());
    }
    // SAFETY: it is not null, and the caller vouches for the rest.
    Ok(unsafe { CStr::from_ptr(pointer) }.to_str()?)
}

unsafe fn numbers<'a>(pointer: *const f64, count: usize) -> Outcome<&'a [f64]> {
    if pointer.is_null() {
        return Err("an array is NULL".into());
    }
    // SAFETY: it is not null, and the caller vouches for the rest.
    Ok(unsafe { slice::from_raw_parts(pointer, count) })
}

/// Runs `work` on a controller, and turns an error or a panic into [`ERROR`] and its message.
fn guarded(handle: Option<&mut Handle>, work: impl FnOnce(&mut Handle) -> Outcome<c_int>) -> c_int {
    let Some(handle) = handle.filter(|handle| !handle.is_broken) else { return ERROR };
    let message = match catch_unwind(AssertUnwindSafe(|| work(handle))) {
        Ok(Ok(code)) => return code,
        Ok(Err(error)) => error.to_string(),
        Err(_) => {
            handle.is_broken = true;
            "an internal error has made this controller unusable".to_owned()
        }
    };
    handle.error = c_string(&message);
    ERROR
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn extragrad_controller_new(
    path: *const c_char,
    error: *mut c_char,
    size: usize,
) -> Option<Box<Handle>> {
    let build = || -> Outcome<Box<Handle>> {
        // SAFETY: the caller vouches for the path.
        let controller = Spec::load(unsafe { text(path) }?)?.controller(Inputs::default())?;
        let [states, controls] = [controller.state_names(), controller.control_names()]
            .map(|names| names.into_iter().map(c_string).collect());
        Ok(Box::new(Handle {
            controller,
            states,
            controls,
            status: [0; 32],
            error: CString::default(),
            is_broken: false,
        }))
    };
    let built = catch_unwind(build).unwrap_or_else(|_| Err("an internal error".into()));
    let message = built.as_ref().map_or_else(ToString::to_string, |handle| handle.controller.warnings().join("\n"));
    if !error.is_null() && size > 0 {
        let length = message.floor_char_boundary(size - 1);
        // SAFETY: the caller vouches for `size` bytes, and the message with its zero takes no more.
        unsafe {
            ptr::copy_nonoverlapping(message.as_ptr(), error.cast(), length);
            error.add(length).write(0);
        }
    }
    built.ok()
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_free(handle: Option<Box<Handle>>) {
    catch_unwind(AssertUnwindSafe(|| drop(handle))).ok();
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn extragrad_controller_step(
    handle: Option<&mut Handle>,
    state: *const f64,
    control: *mut f64,
) -> c_int {
    guarded(handle, |Handle { controller, states, status, .. }| {
        if control.is_null() {
            return Err("an array is NULL".into());
        }
        // SAFETY: the caller vouches for a value of each state.
        let controls = controller.step(unsafe { numbers(state, states.len()) }?)?;
        // SAFETY: the caller vouches for room for each control, and the state has been read by now.
        unsafe { ptr::copy_nonoverlapping(controls.as_ptr(), control, controls.len()) };
        if let Some(word) = controller.status() {
            write!(&mut status[..], "{word}\0")?;
        }
        Ok(if controller.has_failed() { FAILED } else { OK })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn extragrad_controller_set_parameter(
    handle: Option<&mut Handle>,
    name: *const c_char,
    values: *const f64,
    count: usize,
) -> c_int {
    guarded(handle, |handle| {
        // SAFETY: the caller vouches for the name and for `count` values.
        let change = unsafe { (text(name)?, numbers(values, count)?) };
        Ok(handle.controller.set_parameters(&[change]).map(|()| OK)?)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn extragrad_controller_set_table(
    handle: Option<&mut Handle>,
    name: *const c_char,
    at: *const f64,
    values: *const f64,
    count: usize,
) -> c_int {
    guarded(handle, |handle| {
        // SAFETY: the caller vouches for the name, and for `count` points and values.
        let (name, at, values) = unsafe { (text(name)?, numbers(at, count)?, numbers(values, count)?) };
        handle.controller.set_table(name, at, values)?;
        Ok(OK)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn extragrad_controller_plan(
    handle: Option<&mut Handle>,
    states: *mut f64,
    controls: *mut f64,
) -> c_int {
    guarded(handle, |handle| {
        if states.is_null() || controls.is_null() {
            return Err("an array is NULL".into());
        }
        let steps = handle.controller.steps();
        // SAFETY: the caller vouches for two separate arrays of these lengths.
        let (states, controls) = unsafe {
            (
                slice::from_raw_parts_mut(states, steps * handle.states.len()),
                slice::from_raw_parts_mut(controls, steps * handle.controls.len()),
            )
        };
        if handle.controller.write_plan(states, controls) {
            Ok(OK)
        } else {
            Err("there is no plan before the first step".into())
        }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_states(handle: Option<&Handle>) -> usize {
    handle.map_or(0, |handle| handle.states.len())
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_controls(handle: Option<&Handle>) -> usize {
    handle.map_or(0, |handle| handle.controls.len())
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_steps(handle: Option<&Handle>) -> usize {
    handle.map_or(0, |handle| handle.controller.steps())
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_state_name(handle: Option<&Handle>, index: usize) -> *const c_char {
    handle.and_then(|handle| handle.states.get(index)).map_or(ptr::null(), |name| name.as_ptr())
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_control_name(handle: Option<&Handle>, index: usize) -> *const c_char {
    handle.and_then(|handle| handle.controls.get(index)).map_or(ptr::null(), |name| name.as_ptr())
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_time(handle: Option<&Handle>) -> f64 {
    handle.map_or(f64::NAN, |handle| handle.controller.time())
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_status(handle: Option<&Handle>) -> *const c_char {
    handle.map_or(c"".as_ptr(), |handle| handle.status.as_ptr().cast())
}

#[unsafe(no_mangle)]
pub extern "C" fn extragrad_controller_error(handle: Option<&Handle>) -> *const c_char {
    handle.map_or(c"the controller is NULL".as_ptr(), |handle| handle.error.as_ptr())
}
