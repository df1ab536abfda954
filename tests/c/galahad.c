/* GALAHAD's statuses and nested options, and an answer to the last digit of rpc_. */

#include <assert.h>
#include <math.h>

#include "galahad_cqp.h"

static void *data;
static struct cqp_control_type control;
static struct cqp_inform_type inform;
static rpc_ x[2];

/* Minimises x'Hx/2 + x[1] * slope, with H = h * [2 1; 1 3] given by its upper triangle and x[0] + x[1] >= c_l. */
static ipc_ solve(const char *H_type, const ipc_ *H_col, rpc_ h, rpc_ slope, rpc_ c_l, rpc_ x_u) {
    ipc_ status, H_row[] = {0, 0, 1}, x_stat[2], c_stat[1];
    rpc_ H_val[] = {2 * h, h, 3 * h}, g[] = {0, slope}, A_val[] = {1, 1}, c_u = INFINITY;
    rpc_ lower[] = {0, 0}, upper[] = {x_u, x_u};
    x[0] = x[1] = 0;
    cqp_import(&control, &data, &status, 2, 1, H_type, 3, H_row, H_col, NULL, "DENSE", 2, NULL, NULL, NULL);
    cqp_solve_qp(&data, &status, 2, 1, 3, H_val, g, 0, 2, A_val, &c_l, &c_u, lower, upper, x, NULL, NULL, NULL,
        x_stat, c_stat);
    cqp_information(&data, &inform, NULL);
    assert(inform.status == status);
    return status;
}

int main(void) {
    ipc_ status, columns[] = {0, 1, 1};
    rpc_ seventh = (rpc_) 1 / 7, error, allowed = sizeof(rpc_) == 4 ? 1e-7 : sizeof(rpc_) == 8 ? 1e-15 : 1e-33;
    cqp_initialize(&data, &control, &status);
    strcpy(control.sbls_control.symmetric_linear_solver, "sytr ");
    control.sbls_control.sls_control.ordering = 1;
    assert(solve("coordinate", columns, 1, 0, seventh, INFINITY) == 0 && !inform.reduced_accuracy);
    error = x[1] - seventh / 3;
    assert(-allowed < error && error < allowed);

    assert(solve("coordinate", columns, 1, 0, 1, -1) == -4);
    assert(solve("coordinate", columns, 1, 0, 9, 1) == -5);
    assert(solve("coordinate", columns, 0, -1, 1, INFINITY) == -7);
    assert(solve("coordinate", NULL, 1, 0, 1, 9) == -79);
    assert(solve("coordinates", columns, 1, 0, 1, 9) == -90);
    assert(solve("shifted_least_distance", columns, 1, 0, 1, 9) == -92);
#ifdef INTEGER_64
    columns[2] += (ipc_) 1 << 32;
    assert(solve("coordinate", columns, 1, 0, 1, 9) == -3 && strstr(inform.message, "32 bits"));
    columns[2] = 1;
#endif
    control.fdc_control.max_infeas = 1;
    assert(solve("coordinate", columns, 1, 0, 1, 9) == 0);
    cqp_terminate(&data, &control, &inform);
    return data != NULL;
}
