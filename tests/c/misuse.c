/* NULLs, calls out of order and bad values each give a code and a message. A failed assertion names its line. */

#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cqp.h>

static void *data;
static struct cqp_control_type control;
static struct cqp_inform_type inform;
static int32_t status;
static const double ONES[] = {1, 1}, TWO[] = {2}, LOW[] = {0, 0}, HIGH[] = {9, 9};
static double x[2];

static int32_t import(const char *H_type, const char *A_type, const int32_t *A_col, const int32_t *A_ptr) {
    const int32_t row[] = {0}, col[] = {1};
    cqp_import(&control, &data, &status, 2, 1, H_type, 1, row, col, NULL, A_type, 2, NULL, A_col, A_ptr);
    return status;
}

static int32_t solve(int32_t n, const double *H_val, const double *g, const double *x_u) {
    cqp_solve_qp(&data, &status, n, 1, 7, H_val, g, 0, 2, ONES, TWO, TWO, LOW, x_u, x, NULL, NULL, NULL, NULL, NULL);
    return status;
}

static bool reports(int32_t code, const char *words) {
    cqp_information(&data, &inform, &status);
    return inform.status == code && strstr(inform.message, words) != NULL;
}

static void calls_out_of_order(void) {
    assert(solve(2, NULL, ONES, HIGH) == -3 && reports(-3, "cqp_initialize"));
    cqp_initialize(NULL, &control, &status);
    assert(status == -3);
    cqp_initialize(&data, NULL, &status);
    assert(status == -3 && data == NULL);
    cqp_initialize(&data, &control, NULL);
    assert(reports(-3, "nothing has been solved") && status == -3);
    assert(solve(2, NULL, ONES, HIGH) == -3 && reports(-3, "cqp_import") && status == 0);
    cqp_reset_control(&control, &data, &status);
    assert(status == -3);
    assert(import("identity", "dense", NULL, NULL) == 0 && reports(-3, "nothing has been solved"));
    assert(solve(2, NULL, ONES, HIGH) == 0 && reports(0, "passed") && fabs(inform.obj - 3) < 1e-12);
    cqp_information(&data, NULL, &status);
    assert(status == -3);
}

static void bad_structures(void) {
    const int32_t col[] = {0, 1}, falling[] = {0, -5}, from_one[] = {1, 2000000000};
    assert(import(NULL, "dense", NULL, NULL) == -3 && reports(-3, "H_type is NULL"));
    assert(import("banded", "dense", NULL, NULL) == -3 && reports(-3, "not a storage scheme"));
    assert(import("coordinate", "dense", NULL, NULL) == -23);
    assert(import("zero", "coordinate", col, NULL) == -3 && reports(-3, "A_row is NULL"));
    assert(import("zero", "sparse_by_rows", col, NULL) == -3 && reports(-3, "A_ptr is NULL"));
    assert(import("zero", "sparse_by_rows", col, falling) == -3 && reports(-3, "A_ptr[1] = -5"));
    assert(import("zero", "sparse_by_rows", col, from_one) == -3 && reports(-3, "f_indexing"));
    cqp_import(NULL, &data, &status, 1, 0, "zero", 0, NULL, NULL, NULL, "dense", 0, NULL, NULL, NULL);
    assert(status == -3 && reports(-3, "control is NULL"));
    assert(solve(2, NULL, ONES, HIGH) == 0);
}

static void bad_values(void) {
    const double with_nan[] = {1, NAN};
    double *scale = malloc(sizeof *scale);
    *scale = 2;
    x[0] = x[1] = 7;
    assert(solve(3, NULL, ONES, HIGH) == -3 && reports(-3, "2 and 1 were imported"));
    assert(solve(-1, NULL, ONES, HIGH) == -3 && reports(-3, "n is -1"));
    assert(solve(2, NULL, NULL, HIGH) == -3 && reports(-3, "g is NULL"));
    assert(solve(2, NULL, ONES, NULL) == -3 && reports(-3, "x_u is NULL"));
    assert(solve(2, NULL, with_nan, HIGH) == -3 && reports(-3, "g[1] is NaN") && x[0] == 7);
    assert(solve(2, NULL, ONES, LOW) == CQP_INFEASIBLE);
    /* Only one value is read, whatever h_ne says. */
    assert(import("scaled_identity", "dense", NULL, NULL) == 0 && solve(2, scale, ONES, HIGH) == 0);
    assert(solve(2, NULL, ONES, HIGH) == -3 && reports(-3, "H_val is NULL"));
    free(scale);
}

static void settings(void) {
    FILE *file = fopen("run.spc", "w");
    fputs("BEGIN CQP\n print-level 1\n output-line-prefix log:\n no-such-keyword 1\nEND\n", file);
    fclose(file);
    assert(cqp_read_specfile(&control, "absent.spc") == -3 && cqp_read_specfile(&control, NULL) == -3);
    assert(cqp_read_specfile(NULL, "run.spc") == -3);
    assert(cqp_read_specfile(&control, "run.spc") == 0 && control.print_level == 1);
    control.arc = 9;
    cqp_reset_control(&control, &data, &status);
    assert(status == -3 && reports(-3, "arc must be"));
    control.arc = 0;
    memset(control.method, 'a', sizeof control.method);
    assert(import("identity", "dense", NULL, NULL) == -3 && reports(-3, "ends in a NUL"));
    strcpy(control.method, "interior");
    puts("before");
    assert(import("identity", "dense", NULL, NULL) == 0 && solve(2, NULL, ONES, HIGH) == 0);
    puts("after");
}

int main(void) {
    /* What compiled callers rely on. */
    assert(sizeof control == 4096 && offsetof(struct cqp_control_type, method) == 1056);
    assert(sizeof inform == 2048 && offsetof(struct cqp_inform_type, message) == 512);
    calls_out_of_order();
    bad_structures();
    bad_values();
    settings();
    cqp_terminate(&data, &control, &inform);
    assert(data == NULL && inform.status == 0);
    cqp_terminate(&data, &control, &inform);
    cqp_terminate(NULL, NULL, NULL);
    assert(inform.status == -3 && import("identity", "dense", NULL, NULL) == -3);
    return 0;
}
