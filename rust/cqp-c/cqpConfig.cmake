# find_package(cqp) gives the shared library as cqp::cqp, and the static one as cqp::cqp_static.
get_filename_component(_cqp_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
if(NOT TARGET cqp::cqp)
  add_library(cqp::cqp SHARED IMPORTED)
  set_target_properties(cqp::cqp PROPERTIES
    IMPORTED_LOCATION "${_cqp_prefix}/lib/libcqp.so.0"
    IMPORTED_SONAME "libcqp.so.0"
    INTERFACE_INCLUDE_DIRECTORIES "${_cqp_prefix}/include")
  add_library(cqp::cqp_static STATIC IMPORTED)
  set_target_properties(cqp::cqp_static PROPERTIES
    IMPORTED_LOCATION "${_cqp_prefix}/lib/libcqp.a"
    INTERFACE_INCLUDE_DIRECTORIES "${_cqp_prefix}/include"
    INTERFACE_LINK_LIBRARIES "m;pthread;dl")
endif()
unset(_cqp_prefix)
