/* The real and integer types of a program written for GALAHAD. Define REAL_32 or REAL_128, and INTEGER_64,
 * to change them from double and int. */

#ifndef GALAHAD_PRECISION_H
#define GALAHAD_PRECISION_H

#include <inttypes.h>

#if defined(REAL_32) || defined(SINGLE)
typedef float rpc_;
#define CQP_GALAHAD_REAL(name) name##_s
#elif defined(REAL_128) && defined(__x86_64__)
__extension__ typedef __float128 rpc_;
#define CQP_GALAHAD_REAL(name) name##_q
#elif defined(REAL_128)
typedef long double rpc_;
#define CQP_GALAHAD_REAL(name) name##_q
#else
typedef double rpc_;
#define CQP_GALAHAD_REAL(name) name
#endif

typedef rpc_ real_wp_;
typedef float real_sp_;

/* d_ipc_ and i_ipc_ print an ipc_, as in "%" d_ipc_. */
#ifdef INTEGER_64
typedef int64_t ipc_;
#define d_ipc_ PRId64
#define i_ipc_ PRIi64
#else
typedef int ipc_;
#define d_ipc_ "d"
#define i_ipc_ "i"
#endif

#endif
