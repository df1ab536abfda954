/* GALAHAD renames its functions for each precision here. cqp's galahad_cqp.h chooses by itself, so this
 * header only has to exist. */

#ifndef GALAHAD_CFUNCTIONS_H
#define GALAHAD_CFUNCTIONS_H

#include "galahad_precision.h"

#endif
