/* Solves the documented example in every pair of schemes and both bases, in two threads at once, and prints
 * the bits of each answer. With -DSINGLE it uses the _s functions. tests/test_c_library.py reads the lines. */

#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include <cqp.h>

#ifdef SINGLE
typedef float real;
#define CQP(name) cqp_##name##_s
#else
typedef double real;
#define CQP(name) cqp_##name
#endif

struct scheme {
    const char *type;
    int32_t ne, rows, columns, pointers, row[5], col[5], ptr[4];
    real val[6];
};

static const struct scheme H_SCHEMES[] = {
    {"coordinate", 5, 5, 5, 0, {0, 1, 2, 2, 2}, {0, 1, 1, 2, 2}, {0}, {1, 2, 1, 1, 2}},
    {"Sparse_By_Rows", 4, 0, 4, 4, {0}, {0, 1, 2, 1}, {0, 1, 2, 4}, {1, 2, 3, 1}},
    {"DENSE", 6, 0, 0, 0, {0}, {0}, {0}, {1, 0, 2, 0, 1, 3}},
    {"diagonal", 3, 0, 0, 0, {0}, {0}, {0}, {1, 1, 1}},
    {"scaled_identity", 1, 0, 0, 0, {0}, {0}, {0}, {1}},
    {"identity", 0, 0, 0, 0, {0}, {0}, {0}, {0}},
    {"zero", 0, 0, 0, 0, {0}, {0}, {0}, {0}},
    {"none", 0, 0, 0, 0, {0}, {0}, {0}, {0}},
    {"shifted_least_distance", 0, 0, 0, 0, {0}, {0}, {0}, {0}},
};
static const struct scheme A_SCHEMES[] = {
    {"coordinate", 4, 4, 4, 0, {0, 0, 1, 1}, {0, 1, 1, 2}, {0}, {2, 1, 1, 1}},
    {"sparse_by_rows", 4, 0, 4, 3, {0}, {0, 1, 1, 2}, {0, 2, 4}, {2, 1, 1, 1}},
    {"sparse_by_columns", 4, 4, 0, 4, {0, 0, 1, 1}, {0}, {0, 1, 3, 4}, {2, 1, 1, 1}},
    {"dense", 6, 0, 0, 0, {0}, {0}, {0}, {2, 1, 0, 0, 1, 1}},
    {"dense_by_columns", 6, 0, 0, 0, {0}, {0}, {0}, {2, 0, 1, 1, 0, 1}},
};
enum { H_COUNT = 9, A_COUNT = 5, LINE = 1024 };

/* One thread's work: every pair of schemes in one base. */
struct job {
    int32_t base;
    char lines[H_COUNT * A_COUNT][LINE];
};

static const int32_t *shifted(const int32_t *from, int32_t count, int32_t base, int32_t *to) {
    for (int32_t k = 0; k < count; k++)
        to[k] = from[k] + base;
    return count ? to : NULL;
}

static char *print_reals(char *end, const real *values, int count) {
    for (int k = 0; k < count; k++)
        end += sprintf(end, " %a", (double)values[k]);
    return end;
}

static void solve(const struct scheme *H, const struct scheme *A, int32_t base, char *line) {
    const real g[] = {0, 2, 0}, w[] = {1, 2, 3}, x0[] = {1, 2, 3}, c_l[] = {1, 2}, c_u[] = {2, 2};
    const real x_l[] = {-1, (real)-1e19, (real)-1e19}, x_u[] = {1, (real)1e19, 2};
    real x[3] = {0}, c[2], y[2] = {0}, z[3] = {0};
    int32_t status, x_stat[3], c_stat[2], index[6][5];
    struct CQP(control_type) control;
    struct CQP(inform_type) inform;
    void *data;

    CQP(initialize)(&data, &control, &status);
    control.f_indexing = base == 1;
    CQP(import)(&control, &data, &status, 3, 2, H->type, H->ne, shifted(H->row, H->rows, base, index[0]),
                shifted(H->col, H->columns, base, index[1]), shifted(H->ptr, H->pointers, base, index[2]),
                A->type, A->ne, shifted(A->row, A->rows, base, index[3]),
                shifted(A->col, A->columns, base, index[4]), shifted(A->ptr, A->pointers, base, index[5]));
    CQP(reset_control)(&control, &data, &status);
    if (strcmp(H->type, "shifted_least_distance") == 0)
        CQP(solve_sldqp)(&data, &status, 3, 2, w, x0, g, 1, A->ne, A->val, c_l, c_u, x_l, x_u,
                         x, c, y, z, x_stat, c_stat);
    else
        CQP(solve_qp)(&data, &status, 3, 2, H->ne, H->ne ? H->val : NULL, g, 1, A->ne, A->val,
                      c_l, c_u, x_l, x_u, x, c, y, z, x_stat, c_stat);
    line += sprintf(line, "%s %s %d %d", H->type, A->type, base, status);
    CQP(information)(&data, &inform, &status);
    CQP(terminate)(&data, &control, NULL);

    line = print_reals(print_reals(print_reals(print_reals(line, x, 3), c, 2), y, 2), z, 3);
    sprintf(line, " %a %a %a %a %a %a", (double)x_stat[0], (double)x_stat[1], (double)x_stat[2],
            (double)c_stat[0], (double)c_stat[1], inform.obj);
}

static void *work(void *argument) {
    struct job *job = (struct job *)argument;
    for (int k = 0; k < H_COUNT * A_COUNT; k++)
        solve(&H_SCHEMES[k / A_COUNT], &A_SCHEMES[k % A_COUNT], job->base, job->lines[k]);
    return NULL;
}

int main(void) {
    static struct job jobs[2];
    pthread_t threads[2];
    for (int base = 0; base < 2; base++) {
        jobs[base].base = base;
        if (pthread_create(&threads[base], NULL, work, &jobs[base]) != 0)
            return 1;
    }
    for (int base = 0; base < 2; base++) {
        pthread_join(threads[base], NULL);
        for (int k = 0; k < H_COUNT * A_COUNT; k++)
            puts(jobs[base].lines[k]);
    }
    return 0;
}
