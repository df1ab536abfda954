//! The `_s` and `_q` names of the six functions that take no real arrays. All precisions share
//! their structs.

use std::ffi::{c_char, c_void};

use crate::control::CControl;
use crate::inform::CInform;

macro_rules! aliases {
    ($($single:ident, $quad:ident = $name:ident $arguments:tt $(-> $result:ty)?;)+) => {$(
        aliases!(@one $single = $name $arguments $(-> $result)?);
        aliases!(@one $quad = $name $arguments $(-> $result)?);
    )+};
    (@one $alias:ident = $name:ident($($argument:ident: $type:ty),+) $(-> $result:ty)?) => {
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $alias($($argument: $type),+) $(-> $result)? {
            unsafe { crate::$name($($argument),+) }
        }
    };
}

type Data = *mut *mut c_void;
type Indices = *const i32;

aliases! {
    cqp_initialize_s, cqp_initialize_q =
        cqp_initialize(data: Data, control: *mut CControl, status: *mut i32);
    cqp_read_specfile_s, cqp_read_specfile_q =
        cqp_read_specfile(control: *mut CControl, specfile: *const c_char) -> i32;
    cqp_import_s, cqp_import_q = cqp_import(
        control: *const CControl, data: Data, status: *mut i32, n: i32, m: i32,
        h_type: *const c_char, h_ne: i32, h_row: Indices, h_col: Indices, h_ptr: Indices,
        a_type: *const c_char, a_ne: i32, a_row: Indices, a_col: Indices, a_ptr: Indices
    );
    cqp_reset_control_s, cqp_reset_control_q =
        cqp_reset_control(control: *const CControl, data: Data, status: *mut i32);
    cqp_information_s, cqp_information_q =
        cqp_information(data: Data, inform: *mut CInform, status: *mut i32);
    cqp_terminate_s, cqp_terminate_q =
        cqp_terminate(data: Data, control: *const CControl, inform: *mut CInform);
}
