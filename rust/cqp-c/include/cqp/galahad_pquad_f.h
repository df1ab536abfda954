/* GALAHAD's test programs include this statement to print their `st` and `inform` in quadruple precision. */
printf("%c:%6" d_ipc_ " iterations. Optimal objective value = %.2f status = %1" d_ipc_ "\n", st, inform.iter,
    (double) inform.obj, inform.status);
