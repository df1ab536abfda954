//! Joining `H` and `A` into the matrix that is factorised.

use crate::Matrix;

/// The strict lower triangle of `[H Aᵀ; A 0]`.
pub(crate) fn strict_lower(h: &Matrix, a: &Matrix) -> Matrix {
    let n = a.ncols();
    let size = a.ncols() + a.nrows;
    let mut ptr = Vec::with_capacity(size + 1);
    let (row, val) = if h.nnz() == 0 {
        ptr.extend_from_slice(&a.ptr);
        let shifted = |rows: &[u32]| rows.iter().map(|i| i + n as u32).collect::<Vec<_>>();
        let row = if a.is_dense() { shifted(a.col(0).row).repeat(n) } else { shifted(&a.row) };
        (row, a.val.clone())
    } else {
        let most = h.nnz() / 2 + a.nnz();
        let mut row = vec![0; most];
        let mut val = vec![0.0; most];
        let mut len = 0;
        ptr.push(0);
        for j in 0..n {
            let (h, a) = (h.col(j), a.col(j));
            let below = h.row.partition_point(|&i| i as usize <= j);
            for (rows, values, offset) in
                [(&h.row[below..], &h.val[below..], 0), (a.row, a.val, n as u32)]
            {
                for ((row, val), (&i, &v)) in
                    row[len..].iter_mut().zip(&mut val[len..]).zip(rows.iter().zip(values))
                {
                    (*row, *val) = (i + offset, v);
                }
                len += rows.len();
            }
            ptr.push(len as u32);
        }
        row.truncate(len);
        val.truncate(len);
        (row, val)
    };
    ptr.resize(size + 1, row.len() as u32);
    Matrix { nrows: size, ptr, row: row.into(), val }
}
