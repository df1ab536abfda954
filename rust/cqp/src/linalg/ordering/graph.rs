//! The graph of a symmetric matrix.

use crate::Matrix;
use crate::model::matrix::accumulate;

/// The neighbours of each node, with no loops.
#[derive(Default)]
pub(super) struct Graph {
    pub ptr: Vec<u32>,
    pub neighbours: Vec<u32>,
}

impl Graph {
    /// The graph of the matrix with the strict lower triangle `lower`.
    pub fn new(lower: &Matrix) -> Self {
        let size = lower.ncols();
        let mut ptr = [vec![0; 2], lower.degrees()].concat();
        accumulate(&mut ptr);
        let mut neighbours = vec![0; 2 * lower.nnz()];
        for j in 0..size {
            let below = lower.col(j).row;
            neighbours[ptr[j + 1] as usize..][..below.len()].copy_from_slice(below);
            ptr[j + 1] += below.len() as u32;
            for &i in below {
                neighbours[ptr[i as usize + 1] as usize] = j as u32;
                ptr[i as usize + 1] += 1;
            }
        }
        ptr.pop();
        Self { ptr, neighbours }
    }

    pub fn len(&self) -> usize {
        self.ptr.len() - 1
    }

    #[inline(always)]
    pub fn span(&self, node: usize) -> std::ops::Range<usize> {
        self.ptr[node] as usize..self.ptr[node + 1] as usize
    }

    #[inline(always)]
    pub fn of(&self, node: usize) -> &[u32] {
        &self.neighbours[self.span(node)]
    }
}
