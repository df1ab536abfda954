/* The example of the interface's documentation: cc example.c $(pkg-config --cflags --libs cqp) */

#include <math.h>
#include <stdio.h>

#include <cqp.h>

int main(void) {
    void *data;
    struct cqp_control_type control;
    struct cqp_inform_type inform;
    int32_t status;

    const int32_t n = 3, m = 2, A_col[] = {0, 1, 1, 2}, A_ptr[] = {0, 2, 4};
    const double H_val[] = {1, 1, 1}, g[] = {0, 2, 0}, f = 1, A_val[] = {2, 1, 1, 1};
    const double c_l[] = {1, 2}, c_u[] = {2, 2}, x_l[] = {-1, -INFINITY, -INFINITY}, x_u[] = {1, INFINITY, 2};
    double x[3] = {0}, y[2] = {0}, z[3] = {0};

    cqp_initialize(&data, &control, &status);
    control.maxit = 100;
    cqp_import(&control, &data, &status, n, m, "diagonal", 0, NULL, NULL, NULL,
               "sparse_by_rows", 0, NULL, A_col, A_ptr);
    if (status == CQP_SUCCESS)
        cqp_solve_qp(&data, &status, n, m, 3, H_val, g, f, 4, A_val, c_l, c_u, x_l, x_u,
                     x, NULL, y, z, NULL, NULL);
    cqp_terminate(&data, &control, &inform);

    printf("%s: x = (%.4f, %.4f, %.4f)\n", inform.message, x[0], x[1], x[2]);
    return status != CQP_SUCCESS;
}
